"""A call that a wrong balance raised is lowered. What a call shows as paid was paid."""

import pytest

from tests.charges.desk.house import MON, TUE, M, book

pytestmark = pytest.mark.slow


def test_a_call_that_a_slip_raised_is_cancelled_and_stays_so(owing, mailoutbox):
    owing.open_with(32).balance("09:00", 28)
    owing.balance("09:00", 32, heard="09:05")
    assert owing.amounts() == [("cancelled", 2, 0, 0)]
    assert any("This call has been withdrawn." in letter.body for letter in mailoutbox)
    owing.balance("09:30", 35)
    owing.balance("11:00", 29)
    assert owing.amounts() == [("cancelled", 2, 0, 0), ("notified", 0, 0, 1)]
    assert owing.record() == [("never_due", None), ("not_due", None)]


def test_a_call_is_cancelled_when_its_slip_is_withdrawn(owing):
    owing.withdraw(owing.open_with(32).balance("09:00", 28))
    assert owing.amounts() == [("cancelled", 2, 0, 0)]


def test_the_next_balance_has_paid_nothing_once_the_slip_is_corrected(owing):
    owing.open_with(32).balance("09:00", 28)
    owing.balance("09:10", 32)
    owing.balance("09:00", 32, heard="09:20")
    assert owing.amounts() == [("cancelled", 2, 0, 0)] and owing.times()[2] is None


@pytest.mark.parametrize("heard", ["09:02", "09:30"])
def test_what_the_member_paid_meanwhile_stays_on_record(owing, heard):
    owing.open_with(32).balance("09:00", 27)
    if heard == "09:02":
        owing.balance("09:02", 28)
        owing.balance("09:02", 33, heard="09:05")
    owing.balance("09:00", 32, heard="09:05")
    owing.balance("09:02", 33, heard=max(heard, "09:05"))
    assert owing.amounts() == [("paid", 2, 1, 0)]


def test_a_cycles_call_follows_each_correction_of_its_balance(owing):
    owing.open_with(20).balance(MON, 24, heard="08:10")
    assert owing.amounts() == [("notified", 4, 0, 6)]
    owing.balance(MON, 30, heard="10:00")
    assert owing.amounts() == [("cancelled", 10, 0, 0)]
    owing.balance(MON, 20, heard="10:30")
    assert owing.amounts() == [("notified", 0, 0, 10)] and owing.calls()[0].is_overdue


def test_a_balance_from_before_the_call_lowers_it(owing):
    owing.open_with(32).balance("09:00", 27, heard="09:30")
    owing.balance("09:20", 29, heard="09:40")
    assert owing.amounts() == [("notified", 2, 0, 1)]


def test_a_call_paid_in_full_stays_paid_when_its_balance_proves_lower(owing):
    owing.open_with(20).pay(10, "09:00")
    owing.balance(MON, 18, heard="10:00")
    assert owing.amounts() == [("paid", 0, 10, 0), ("notified", 0, 0, 2)]
    assert owing.record() == [("on_time", None), ("not_due", None)]


def test_a_payment_that_names_the_call_pays_it_though_it_came_first(owing):
    owing.open_with(32).balance("09:00", 28, heard="09:30")
    owing.pay(2, "09:20", heard="09:40")
    assert owing.amounts() == [("paid", 0, 2, 0)]


def test_the_register_says_whether_the_member_had_the_call_when_it_was_lowered(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 95)
    desk.deliver(prices=f"as_of,security,price\n{TUE} 09:15,NOTE,96")
    desk.work()
    desk.wait(11)
    assert desk.call.lowered and desk.call.notified_at
    assert _had_been_notified(desk) == ["No"]


def test_the_register_has_a_call_that_a_slip_raised(owing):
    owing.open_with(32).balance("09:00", 28)
    owing.balance("09:00", 32, heard="09:05")
    assert _had_been_notified(owing.desk) == ["Yes"]


def _had_been_notified(desk):
    blocks = desk.browser(desk.viewer).get("/admin/calls/register/").context["blocks"]
    (table,) = [block for block in blocks if getattr(block, "title", "").startswith("Calls lowered by")]
    return ["Yes" if had_been else "No" for *_, had_been, _approved_with in table.rows]


@pytest.mark.parametrize(("right", "first_call"), [(32, ("cancelled", 2, 0, 0)), (29, ("superseded", 1, 0, 0))])
def test_a_call_that_a_closes_slip_raised_before_its_cycle_ran_is_lowered(owing, right, first_call):
    owing.open_with(32)
    owing.send(f"{TUE} 17:05", deposits=[{"as_of": TUE, "account": "ALDER-D", "amount": 28 * M}])
    owing.send(f"{TUE} 17:10", **book(TUE))
    owing.run(TUE)
    owing.send(f"{TUE} 17:20", deposits=[{"as_of": TUE, "account": "ALDER-D", "amount": right * M}])
    assert owing.amounts()[0] == first_call
