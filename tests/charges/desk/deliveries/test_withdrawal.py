import pytest

from charges.calls.models import Call
from charges.desk.deliveries import withdrawal
from charges.feeds.models import Delivery
from charges.runs.models import Run, current
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.pages.links import url_of
from members.models import Member
from tests.desk import cycle, text_of


def withdraw(desk, delivery):
    approvals.approve(desk.approver, withdrawal.request(desk.analyst, delivery, "Sent in error."))
    desk.work()


def calls():
    return [(call.status, call.owed) for call in Call.objects.order_by("id")]


def test_a_wrong_price_stops_counting_once_approved_and_its_sent_call_follows(called, verdict, mailoutbox):
    called.wait(10)
    wrong = Delivery.objects.first()
    asked = withdrawal.request(called.analyst, wrong, "Another bond's price.")
    assert "takes $2,000,000.00 off 1 call" in text_of(called.browser(called.approver).get(url_of(asked)))
    assert calls() == [("notified", 2_000_000)]
    approvals.approve(called.approver, asked)
    called.work()
    assert calls() == [("cancelled", 0)] and any("This call has been withdrawn" in each.body for each in mailoutbox)
    assert Delivery.objects.get(pk=wrong.pk).status == "withdrawn" and verdict()[0] == 0
    with pytest.raises(Conflict):
        withdrawal.request(called.analyst, wrong, "Again.")


def test_withdrawing_a_correction_brings_back_what_it_replaced(called):
    first = called.exported()
    correction = called.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,100")
    called.work()
    withdraw(called, correction)
    assert called.exported() == first and calls() == [("cancelled", 0), ("review", 2_000_000)]


def test_a_cycle_that_nothing_calls_for_is_voided_and_the_one_before_stands(desk, verdict):
    desk.open_book(deposit=1_000_000)
    desk.at("2026-03-03 12:01")
    wrong = desk.deliver(**cycle("2026-03-03 12:00", var=20_000_000))
    (noon,) = desk.run()
    withdraw(desk, wrong)
    assert Run.objects.get(pk=noon.pk).status == "voided" and current().get().as_of.is_close
    assert sum(owed for _, owed in calls()) == 2_000_000 and verdict()[0] == 0
    desk.deliver(**cycle("2026-03-03 12:00"))
    desk.tick()
    assert current(kind="cycle").count() == 2 and sum(owed for _, owed in calls()) == 2_000_000


def test_a_withdrawn_balance_no_longer_pays(called):
    called.wait(10)
    withdraw(called, called.deliver(deposits="as_of,account,amount\n2026-03-03 09:20,ALDER-D,12000000"))
    assert calls() == [("notified", 2_000_000)]


def test_a_row_that_a_later_delivery_sent_again_still_counts(called):
    first = Delivery.objects.first()
    called.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,98\n2026-03-03 09:15,BOND,100")
    withdraw(called, first)
    assert calls() == [("review", 2_000_000)]


def test_an_edit_to_reference_data_is_undone(desk):
    desk.open_book()
    withdraw(desk, desk.deliver(members="member,name,kind,capital\nALDER,Sample Dealer Alder,direct,9"))
    assert Member.objects.get(pk="ALDER").capital == 9_000_000_000
