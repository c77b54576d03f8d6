"""A desk is asked once: it remembers approved answers, for that feed and those headers."""

import pytest

from charges.desk.deliveries import withdrawal
from charges.desk.layouts import remembering
from charges.feeds.models import Delivery, KnownLayout
from charges.feeds.store.layouts import Memory
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.pages.links import list_url, url_of
from tests.charges.desk.layouts.files import EVERY_ROW, ONLY_FREE, approved, collateral, pledged, post
from tests.desk import REFERENCE, text_of


def waiting(desk, content, **fields):
    return Delivery.objects.get(pk=post(desk, desk.analyst, content, **fields).json()["id"])


def forget(desk):
    approvals.approve(desk.approver, remembering.ask_to_forget(desk.analyst, KnownLayout.objects.get(), "It changed."))


def test_the_deliverys_approval_makes_the_desk_remember(morning, verdict):
    delivery = waiting(morning, collateral(), only="Bucket=Free")
    assert post(morning, morning.feed, collateral("10:00")).status_code == 400
    approvals.approve(morning.approver, delivery.proposal)
    passed = post(morning, morning.feed, collateral("10:00"))
    assert (passed.status_code, passed.json()["answers"][0]["was_remembered"], pledged()) == (201, True, ONLY_FREE)

    listing = text_of(morning.browser(morning.viewer).get(list_url("feeds_knownlayout")))
    assert "Bucket: Take only the rows with Free analyst approver" in listing
    event = AuditEvent.objects.get(action="layout.remembered")
    assert event.actor == "approver" and "--only Bucket=Free" in event.after
    assert verdict()[0] == 0


def test_it_is_remembered_for_that_feed_and_those_headers_in_any_order(morning):
    approved(morning, collateral(), ignore="Bucket")
    reordered = b"BUCKET,as_of,account,security,quantity\nFree,2026-03-03 10:00,ALDER-D,CASH,1\n"
    one_more = b"as_of,account,security,quantity,Bucket,Notes\n2026-03-03 10:05,ALDER-D,CASH,1,Free,\n"
    assert post(morning, morning.feed, reordered).status_code == 201
    assert post(morning, morning.feed, one_more).status_code == 400
    assert not Memory.now().answers_for("positions", tuple(KnownLayout.objects.get().headers))


def test_a_rejected_delivery_is_not_remembered(morning):
    approvals.reject(morning.approver, waiting(morning, collateral(), ignore="Bucket").proposal, "It matters.")
    assert post(morning, morning.feed, collateral()).status_code == 400


def test_a_feeds_answers_are_remembered_only_once_two_people_agree(morning):
    post(morning, morning.feed, collateral(), only="Bucket=Free")
    assert post(morning, morning.feed, collateral("10:00")).status_code == 400
    morning.browser(morning.analyst).post(url_of(KnownLayout.objects.get(), "remember"), {"reason": "As agreed."})
    request = Proposal.objects.get(kind=remembering.REMEMBERING)
    assert "ALDER-D 2 1 30,000,000 10,000,000" in text_of(morning.browser(morning.approver).get(url_of(request)))
    assert post(morning, morning.feed, collateral("10:00")).status_code == 400
    approvals.approve(morning.approver, request)
    assert post(morning, morning.feed, collateral("10:00")).status_code == 201


def test_a_feeds_own_answer_leaves_the_remembered_one_standing(morning):
    approved(morning, collateral(), only="Bucket=Free")
    post(morning, morning.feed, collateral("10:00"), ignore="Bucket")
    assert pledged() == EVERY_ROW
    post(morning, morning.feed, collateral("10:30"))
    assert pledged() == ONLY_FREE


def test_a_new_answer_is_approved_even_if_no_row_is_new(morning):
    post(morning, morning.feed, collateral(), ignore="Bucket")
    assert approved(morning, collateral(), ignore="Bucket").proposal.title == "Remember --ignore Bucket for collateral"
    assert post(morning, morning.feed, collateral("10:00")).status_code == 201


def test_before_the_first_run_the_rows_are_stored_and_the_answer_awaits_approval(desk):
    desk.deliver(**REFERENCE)
    desk.at("2026-03-03 11:00")
    assert post(desk, desk.analyst, collateral(), only="Bucket=Free").status_code == 201
    assert post(desk, desk.feed, collateral("10:00")).status_code == 400
    approvals.approve(desk.approver, Proposal.objects.get(kind=remembering.REMEMBERING))
    assert post(desk, desk.feed, collateral("10:00")).status_code == 201


def test_a_column_of_ours_is_remembered_in_any_feed(morning):
    prices = "as_of,security,Mark\n2026-03-03 {},NOTE,100.1\n"
    approved(morning, prices.format("09:00").encode(), name="prices.csv", column="price=Mark")
    assert post(morning, morning.feed, prices.format("10:00").encode(), name="prices.csv").status_code == 201


def test_a_forgotten_answer_is_asked_for_again_and_what_is_stored_stays(morning):
    approved(morning, collateral(), only="Bucket=Free")
    forget(morning)
    assert post(morning, morning.feed, collateral("10:00")).json()["questions"]
    assert pledged() == ONLY_FREE and AuditEvent.objects.filter(action="layout.forgotten").count() == 1
    with pytest.raises(Conflict, match="remembers no answer"):
        forget(morning)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("is_forgotten", [False, True])
def test_a_waiting_delivery_is_not_stored_under_an_answer_that_has_changed(morning, settings, is_large, is_forgotten):
    approved(morning, collateral(), ignore="Bucket")
    delivery = waiting(morning, collateral("10:00"))
    if is_forgotten:
        forget(morning)
    else:
        approved(morning, collateral("09:30"), only="Bucket=Free")
    settings.LARGE_UPLOAD_BYTES = 1 if is_large else settings.LARGE_UPLOAD_BYTES
    with pytest.raises(Conflict, match="have been forgotten" if is_forgotten else "are now --only Bucket=Free"):
        approvals.approve(morning.approver, delivery.proposal)
    browser = morning.browser(morning.analyst)
    assert "Preview it again" in text_of(browser.get(url_of(delivery)))
    again = browser.post(url_of(delivery, "preview_again")).url
    morning.work()
    assert ("what does the column" if is_forgotten else "Free Remembered") in text_of(browser.get(again, follow=True))
    assert delivery.proposal.status == "lapsed"


def test_two_waiting_deliveries_with_the_same_answer_are_both_stored(morning):
    for delivery in [waiting(morning, collateral(time), only="Bucket=Free") for time in ("09:00", "10:00")]:
        approvals.approve(morning.approver, delivery.proposal)
    assert not Delivery.objects.exclude(status="stored").exists()


def test_a_withdrawal_reads_later_files_as_they_were_read_whatever_is_remembered_now(morning):
    first = approved(morning, collateral(), only="Bucket=Free")
    post(morning, morning.feed, collateral("09:00", ("BIRCH-S", 1_000_000, "Free")))  # only BIRCH-S is new
    forget(morning)
    approvals.approve(morning.approver, withdrawal.request(morning.analyst, first, "Sent again."))
    assert pledged() == ONLY_FREE | {"BIRCH-S": 9_000_000}
