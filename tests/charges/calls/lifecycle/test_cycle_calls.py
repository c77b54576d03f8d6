from charges.calls.models import Call
from charges.runs.models import current
from margin_admin.governance.models import Alert
from margin_admin.units import show
from tests.desk import REFERENCE, cycle


def to_alder(mailoutbox):
    return [message for message in mailoutbox if message.to == ["margin@alder.example"]]


def next_cycle(desk, now, as_of, **book):
    desk.at(now)
    desk.deliver(**cycle(as_of, **book))
    return desk.run()[-1]


def test_a_close_calls_the_requirement_less_the_deposit_by_the_next_morning(desk, mailoutbox):
    desk.open_book(deposit=1_200_000)
    call = Call.objects.get()
    assert (call.account_id, call.owed, show(call.due_at)) == ("ALDER-D", 1_800_000, "2026-03-03 09:30 New York")
    assert "$1,800,000.00 due 2026-03-03 09:30 New York" in to_alder(mailoutbox)[0].subject


def test_noon_is_due_at_14_45_but_never_with_under_an_hours_notice(desk):
    desk.open_book()
    next_cycle(desk, "2026-03-03 12:10", "2026-03-03 12:00", var=20_000_000)
    assert show(desk.call.due_at) == "2026-03-03 14:45 New York"
    next_cycle(desk, "2026-03-03 18:00", "2026-03-03")
    next_cycle(desk, "2026-03-04 14:20", "2026-03-04 12:00", var=20_000_000)
    assert show(desk.call.due_at) == "2026-03-04 15:20 New York"


def test_a_cycle_supersedes_an_unpaid_cycle_call_and_nets_an_open_intraday_one(desk):
    desk.open_book(deposit=1_000_000)
    desk.move("2026-03-03 09:15", 99)
    next_cycle(desk, "2026-03-03 12:10", "2026-03-03 12:00", price=99)
    assert [(call.status, call.called) for call in Call.objects.order_by("id")] == [
        ("superseded", 2_000_000),
        ("review", 1_000_000),
        ("notified", 1_000_000),
    ]


def test_an_account_with_no_deposit_on_record_is_called_for_all_and_the_run_warns(desk):
    desk.deliver(**REFERENCE | cycle("2026-03-02"), deposits="as_of,account,amount\n2026-03-02,BIRCH-S,1000000")
    assert "No deposit is on record" in desk.run()[0].warnings[-1]
    assert Call.objects.get(account="ALDER-D").owed == 3_000_000
    assert "No deposit is on record" in Alert.objects.get(key__startswith="warning").message


def test_a_run_older_than_the_previous_business_day_notifies_nobody(desk, mailoutbox):
    desk.at("2026-03-04 08:00")
    desk.open_book(deposit=1_000_000)
    assert Call.objects.get().status == "historical" and not mailoutbox


def test_a_run_that_a_later_cycle_overtakes_notifies_nobody(desk):
    desk.at("2026-03-03 18:00")
    desk.deliver(**REFERENCE | cycle("2026-03-02"), deposits="as_of,account,amount\n2026-03-02,BIRCH-S,1000000")
    desk.deliver(**cycle("2026-03-03"))
    assert [run.notifies for run in desk.run()] == [False, True]
    assert {call.run for call in Call.objects.filter(status="notified")} == {current()[0]}


def test_a_cycle_sends_its_calls_if_the_one_that_was_to_overtake_it_fails(desk):
    desk.at("2026-03-03 18:00")
    desk.deliver(**REFERENCE | cycle("2026-03-02"), deposits="as_of,account,amount\n2026-03-02,ALDER-D,1000000")
    unpriced = "as_of,account,security,quantity,contract_price\n2026-03-03,ALDER-D,NEW,100,100"
    desk.deliver(securities="security,type,coupon,maturity\nNEW,treasury,4,2030-02-15", positions=unpriced)
    assert desk.run()[-1].status == "failed"
    assert Call.objects.get(account="ALDER-D", status="notified").owed == 2_000_000
