import re
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from charges.calls.models import Relief
from charges.calls.relief import waivers
from charges.calls.review.order import WITH_DOUBT, doubts_of
from margin_admin.errors import Refusal
from margin_admin.governance import approvals, evidence
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.tables.formats.grid import open_grids
from tests.charges.calls.review.test_proofs import noon
from tests.desk import text_of

TICKET = [("ticket.txt", b"cancelled")]


def relieve(desk, amount, reason, **more):
    relief = waivers.request_relief(desk.analyst, desk.call, reason, "An error.", desk.call.owed - amount, **more)
    approvals.approve(desk.approver, relief.proposal)
    return relief.pk


def to_review(desk, **query):
    page = text_of(desk.browser(desk.second_analyst).get(list_url("calls_relief", review="due", **query)))
    return [int(key) for key in re.findall(r"Reduction (\d+)", page)]


def test_those_not_put_right_and_those_with_no_evidence_head_the_review_and_then_the_largest(called):
    both = relieve(called, 1000, "trade_error", security="NOTE")
    larger = relieve(called, 9000, "other", evidence=TICKET)
    not_put_right = relieve(called, 2000, "trade_error", security="NOTE", evidence=TICKET)
    put_right = relieve(called, 8000, "price_error", security="NOTE", evidence=TICKET)
    no_evidence = relieve(called, 3000, "price_error", security="NOTE")
    unnamed = relieve(called, 4000, "price_error", evidence=TICKET)
    noon(called, price=100)
    assert to_review(called) == [both, not_put_right, no_evidence, unnamed, larger, put_right]
    assert to_review(called, doubt="no_evidence") == [both, no_evidence]
    assert doubts_of(Relief.objects.get(pk=both)) == ["Not put right", "No evidence"]
    evidence.add(called.analyst, Relief.objects.get(pk=no_evidence).proposal, TICKET)
    assert to_review(called)[-1] == no_evidence


@pytest.mark.parametrize("outcome", ["", "fine"])
def test_a_review_needs_an_outcome(called, outcome):
    relief = Relief.objects.get(pk=relieve(called, 1000, "other"))
    with pytest.raises(Refusal, match="outcome must be one of"):
        waivers.review(called.second_analyst, relief, "Sound.", outcome)


def test_the_approver_is_told_what_the_reviewer_will_miss(called):
    relief = waivers.request_relief(called.analyst, called.call, "price_error", "A bad price.")
    page = text_of(called.browser(called.approver).get(url_of(relief.proposal)))
    assert "It has no evidence" in page and "It names no security" in page


def test_the_register_its_workbook_and_the_api_have_the_proof_and_each_approvers_comment(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 40)
    said = {"reason": "price_error", "finding": "Bad.", "security": "NOTE", "should_be": "99.5", "remedy": "Resent."}
    key = desk.api(desk.analyst).post("/api/v1/waivers/", {"call": desk.call.pk, **said}).json()["id"]
    relief = Relief.objects.get()
    approvals.approve(desk.approver, relief.proposal, "The vendor agrees.")
    approvals.approve(desk.senior, relief.proposal, "Seen on a second source.")
    file = SimpleUploadedFile(*TICKET[0])
    added = desk.api(desk.analyst).post(f"/api/v1/waivers/{key}/evidence/", {"evidence": [file]}, format="multipart")
    assert added.status_code == 200
    noon(desk, price=Decimal("99.5"))

    comments = ["approver: The vendor agrees.", "senior: Seen on a second source."]
    for address in (staff_url("register"), url_of(relief)):
        page = text_of(desk.browser(desk.viewer).get(address))
        assert all(comment in page for comment in comments)
    workbook = desk.browser(desk.viewer).get(staff_url("register", export="xlsx")).content
    row = dict(zip(*open_grids(workbook, "register.xlsx")[0].head[:2], strict=False))
    assert all(comment in row["Approver's comment"] for comment in comments)
    assert (row["Security"], row["Proof"], row["Remedy"]) == ("NOTE", "Put right in time", "Resent.")
    assert row["Proof's figures"] == (
        "Price: 40 in GSD 2026-03-03 09:15 check, where 99.5 is right (the asker's figure). "
        "It explains a loss of $59,500,000.00. 99.5 as of 2026-03-03 12:00."
    )
    assert row["Evidence"].endswith("after the decision")
    record = desk.api(desk.viewer).get(f"/api/v1/waivers/{key}/").json()
    assert [each["comment"] for each in record["decisions"]] == ["The vendor agrees.", "Seen on a second source."]
    assert [record["proof"][name] for name in ("verdict", "wrong", "right", "seen")] == ["put_right", 40, 99.5, 99.5]
    assert (record["remedy"], record["doubts"], record["evidence"][0]["added_by"]) == ("Resent.", [], "analyst")


@pytest.mark.parametrize(
    ("reason", "should_be", "worth"),
    [
        ("price_error", "99", 1_000_000),
        ("price_error", "98.99", 990_000),
        ("price_error", "97", 0),
        ("trade_error", "25000000", 1_500_000),
        ("trade_error", "75000000", 500_000),
    ],
)
def test_a_small_error_is_no_proof_of_a_large_waiver(called, reason, should_be, worth):
    relief = waivers.request_relief(
        called.analyst, called.call, reason, "An error.", evidence=TICKET, security="NOTE", should_be=Decimal(should_be)
    )
    is_doubted = worth < 1_000_000  # of the $2,000,000 waived
    assert relief.proof.worth == worth
    page = text_of(called.browser(called.approver).get(url_of(relief.proposal)))
    assert ("explains less than half" in page) is is_doubted
    approvals.approve(called.approver, relief.proposal)
    assert Relief.objects.filter(WITH_DOUBT["unexplained"]).exists() is is_doubted
    assert ("Error explains under half" in doubts_of(Relief.objects.get())) is is_doubted
