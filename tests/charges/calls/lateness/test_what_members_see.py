"""Letters, the portal and disputes."""

import pytest

from charges.calls.lifecycle import disputes
from margin_admin.jobs.mail import sending
from margin_admin.jobs.models import Email
from margin_admin.pages.links import url_of
from tests.charges.desk.house import NOON, TUE, book
from tests.desk import REFERENCE, text_of

pytestmark = pytest.mark.slow


def test_a_call_in_doubt_that_has_taken_a_little_money_is_not_shown_as_owed(desk):
    desk.open_book()
    desk.move(f"{TUE} 09:15", 72)
    desk.at(f"{TUE} 09:20")
    desk.deliver(deposits=f"as_of,account,amount\n{TUE} 09:20,ALDER-D,10600000")
    assert (desk.call.status, desk.call.paid) == ("review", 600_000)
    assert "27,400,000" not in text_of(desk.browser(desk.alder).get("/portal/"))
    member = desk.api(desk.alder)
    assert member.get("/api/v1/ledgers/ALDER-D/").json()["owed"] == "0.00"
    assert not member.get("/api/v1/calls/").json()["results"]


def test_the_letter_about_a_call_paid_in_review_makes_sense_by_itself(called, mailoutbox):
    owed = called.call.owed
    called.at(f"{TUE} 09:20")
    called.deliver(deposits=f"as_of,account,amount\n{TUE} 09:20,ALDER-D,{10_000_000 + owed}")
    called.work()
    letter = mailoutbox[-1]
    assert letter.subject == f"GSD margin call {called.call.pk}, already paid: nothing is due"
    assert "has paid this new call" in letter.body and f"Called: ${owed:,}" in letter.body
    assert called.call.due_at is None


def test_a_bounced_letter_stays_as_it_was_sent(owing):
    owing.open_with(20)
    first = Email.objects.get(member="ALDER")
    assert f"Reference to quote: {owing.calls()[0].reference}" in first.body
    owing.pay(4, "08:10")
    owing.send(members=REFERENCE["members"].replace("margin@alder", "treasury@alder"))
    again = sending.send_again(owing.desk.analyst, Email.objects.get(pk=first.pk))
    owing.desk.work()
    kept, again = Email.objects.get(pk=first.pk), Email.objects.get(pk=again.pk)
    assert (kept.status, kept.to, kept.body, kept.sent_at) == ("bounced", first.to, first.body, first.sent_at)
    assert (again.status, again.to) == ("sent", "treasury@alder.example") and "$6,000,000" in again.subject
    assert not sending.can_send_again(kept)


def test_a_dispute_keeps_its_lines_is_beside_its_answer_and_asks_no_payment_of_a_closed_call(owing):
    desk, (call,) = owing.open_with(20).desk, owing.calls()
    disputes.dispute(desk.alder, call, "Trade 1 is doubled.\nTrade 2 is not ours.")
    lines = "<p>Trade 1 is doubled.</p><p>Trade 2 is not ours.</p>"
    assert lines in desk.browser(desk.analyst).get(url_of(call, "answer")).text
    assert "pay on time" in text_of(desk.browser(desk.alder).get(f"/portal/calls/{call.pk}/"))
    owing.send(f"{TUE} 12:01", **book(NOON))
    assert "pay on time" not in text_of(desk.browser(desk.alder).get(f"/portal/calls/{call.pk}/"))
    assert "deadline stands" not in text_of(desk.browser(desk.analyst).get(url_of(call)))
    disputes.answer(desk.analyst, call, "One stands.\nTwo stands.")
    page = desk.browser(desk.alder).get(f"/portal/calls/{call.pk}/").text
    assert "<p>One stands.</p><p>Two stands.</p>" in page and "doubled.\n<br>Trade 2" in page


def test_a_calls_page_counts_down_only_while_it_is_owed(owing):
    desk, (call,) = owing.open_with(20).desk, owing.calls()
    assert " left" in text_of(desk.browser(desk.alder).get(f"/portal/calls/{call.pk}/"))
    owing.pay(10, "08:10")
    assert " left" not in text_of(desk.browser(desk.alder).get(f"/portal/calls/{call.pk}/"))
