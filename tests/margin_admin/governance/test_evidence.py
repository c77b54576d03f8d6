import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from margin_admin.governance import approvals
from margin_admin.governance.models import Evidence, Proposal
from margin_admin.pages.links import staff_url

PAGE = b"<html><script>alert(1)</script></html>"


def ask(desk, *contents):
    files = [SimpleUploadedFile("quote.html", content, "text/html") for content in contents]
    asked = {"call": desk.call.pk, "reason": "price_error", "finding": "A bad price.", "evidence": files}
    return desk.api(desk.analyst).post("/api/v1/waivers/", asked, format="multipart")


@pytest.mark.parametrize(("size", "count"), [(approvals.EVIDENCE_BYTES + 1, 1), (1, approvals.EVIDENCE_FILES + 1)])
def test_too_much_evidence_is_refused_and_nothing_is_kept(called, size, count):
    assert "at most" in ask(called, *[b"x" * size] * count).content.decode()
    assert not Proposal.objects.exists()


def test_evidence_goes_only_to_the_desk_and_only_as_a_download(called, client):
    ask(called, PAGE)
    url = staff_url("evidence", Evidence.objects.get().pk)
    assert client.get(url).url.startswith("/accounts/login/")
    for user in (called.alder, called.feed, called.administrator):
        assert called.browser(user).get(url).status_code == 403
    reply = called.browser(called.approver).get(url)
    assert (reply.content, reply["Content-Type"]) == (PAGE, "application/octet-stream")
    assert reply["Content-Disposition"].startswith("attachment") and reply["X-Content-Type-Options"] == "nosniff"


def test_every_kind_of_page_forbids_inline_and_foreign_scripts(desk):
    for path in ("/accounts/password/reset/", "/admin/", "/schedules/", "/api/v1/docs/", "/nowhere/"):
        policy = set(desk.browser(desk.analyst).get(path)["Content-Security-Policy"].split("; "))
        assert {"default-src 'self'", "script-src 'self' 'unsafe-eval'", "frame-ancestors 'none'"} <= policy
