import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from margin_admin.governance import approvals, audit
from margin_admin.governance.evidence import EVIDENCE_BYTES, EVIDENCE_FILES
from margin_admin.governance.models import Evidence, Proposal
from margin_admin.pages.links import staff_url, url_of
from tests.desk import text_of

PAGE = b"<html><script>alert(1)</script></html>"


def ask(desk, *contents):
    files = [SimpleUploadedFile("quote.html", content, "text/html") for content in contents]
    asked = {"call": desk.call.pk, "reason": "price_error", "finding": "A bad price.", "evidence": files}
    return desk.api(desk.analyst).post("/api/v1/waivers/", asked, format="multipart")


@pytest.mark.parametrize(("size", "count"), [(EVIDENCE_BYTES + 1, 1), (1, EVIDENCE_FILES + 1)])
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


def add(desk, user, name, content):
    file = SimpleUploadedFile(name, content)
    reply = desk.browser(user).post(url_of(Proposal.objects.get(), "add_evidence"), {"evidence": file}, follow=True)
    return reply.status_code, text_of(reply)


def test_evidence_can_be_added_later_and_says_whether_the_approver_could_have_seen_it(called):
    ask(called, PAGE)
    add(called, called.analyst, "ticket.txt", b"cancelled")
    called.wait(1)
    approvals.approve(called.approver, Proposal.objects.get())
    called.wait(1)
    assert "confirmation.txt Added by" in add(called, called.second_analyst, "confirmation.txt", b"reversed")[1]
    assert [each.arrival for each in Evidence.objects.all()] == [
        "With the request",
        "Added by analyst at 2026-03-03 09:16 New York",
        "Added by second_analyst at 2026-03-03 09:18 New York, after the decision",
    ]
    added = audit.history(Proposal.objects.get()).filter(action="request.evidence_added").first()
    assert added.changes[1] == {"evidence": {Evidence.objects.last().digest: "confirmation.txt"}}


def test_nothing_is_added_twice_or_empty_or_by_a_viewer(called):
    ask(called, PAGE)
    assert "already has exactly those files" in add(called, called.analyst, "again.html", PAGE)[1]
    assert "empty" in add(called, called.analyst, "nothing.txt", b"")[1]
    assert add(called, called.viewer, "note.txt", b"note")[0] == 403
    assert Evidence.objects.count() == 1
