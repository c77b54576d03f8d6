from charges.calls.lifecycle import release
from charges.calls.models import Call, Uncalled
from charges.calls.relief import lowering, waivers
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from charges.runs import queueing
from charges.runs.models import current
from margin_admin.clock import AsOf
from margin_admin.governance import approvals
from tests.desk import cycle


def correct(desk, as_of, price):
    desk.deliver(prices=f"as_of,security,price\n{as_of},NOTE,{price}")
    return desk.run()


def calls():
    return [(call.status, call.amount) for call in Call.objects.order_by("id")]


def test_a_rerun_on_the_same_input_changes_nothing(called):
    standing = list(current())
    again = [queueing.rerun(called.analyst, run) for run in standing]
    called.work()
    for run in again:
        run.refresh_from_db()
    assert [run.status for run in again] == ["unchanged"] * 2
    assert list(current()) == standing and calls() == [("review", 2_000_000)]


def test_a_rerun_calls_only_the_increase(called):
    correct(called, "2026-03-03 09:15", 97.7)
    assert calls() == [("review", 2_000_000), ("review", 300_000)]


def test_a_call_that_nobody_was_told_of_is_lowered_at_once(called):
    correct(called, "2026-03-03 09:15", 99.5)
    assert calls() == [("cancelled", 0)]


def test_lowering_a_notified_call_needs_approval(called):
    release.release(called.analyst, called.call)
    correct(called, "2026-03-03 09:15", 98.5)
    assert (called.call.owed, called.call.excess) == (2_000_000, 500_000)
    approvals.approve(called.approver, lowering.request_lowering(called.analyst, called.call, "A wrong price."))
    assert (called.call.owed, called.call.excess) == (1_500_000, 0)


def test_a_loss_that_a_correction_moves_to_another_check_is_not_called_twice(called):
    release.release(called.analyst, called.call)
    called.move("2026-03-03 09:30", 98)
    first, second = correct(called, "2026-03-03 09:15", 100)
    assert (first.amount, second.amount) == (0, 2_000_000)
    assert calls() == [("notified", 2_000_000)] and called.call.excess == 0


def test_a_waiver_whose_price_was_then_corrected_hides_no_later_loss(called):
    asked = waivers.request_relief(called.analyst, called.call, "price_error", "A bad tick.")
    approvals.approve(called.approver, asked.proposal)
    correct(called, "2026-03-03 09:15", 100)
    called.move("2026-03-03 09:30", 98)
    assert calls() == [("waived", 0), ("review", 2_000_000)]


def test_a_corrected_close_calls_its_increase_and_asks_before_a_decrease(desk):
    desk.open_book(deposit=1_000_000)
    for var in (3_400_000, 2_900_000):
        desk.deliver(**cycle("2026-03-02", var=var))
        desk.run()
    assert [(call.owed, call.excess) for call in Call.objects.order_by("id")] == [
        (2_000_000, 100_000),
        (400_000, 400_000),
    ]


def test_a_replaced_cycle_reruns_the_checks_that_built_on_it(called):
    called.deliver(members="member,name,kind,capital\nALDER,Sample Dealer Alder,direct,2000000")
    queueing.queue_run(called.analyst, "GSD", current().last().as_of, "cycle")
    called.work()
    assert [(bool(run.replaces), run.rerun_because) for run in current()] == [(True, "")] * 2


def add_a_check_before_the_call(desk, price):
    desk.deliver(prices=f"as_of,security,price\n2026-03-03 09:10,NOTE,{price}")
    queueing.start(desk.analyst, "GSD", AsOf.parse("2026-03-03 09:10"))
    desk.work()


def test_a_check_added_at_a_past_time_does_not_make_the_next_call_the_loss_again(called):
    add_a_check_before_the_call(called, 98)
    called.at("2026-03-03 09:20")
    queueing.start(called.analyst, "GSD")
    called.work()
    assert calls() == [("review", 2_000_000)]


def test_one_person_cannot_lower_a_call_by_adding_a_check_before_it(called):
    add_a_check_before_the_call(called, 98.8)
    called.run()
    assert calls() == [("review", 2_000_000)] and called.call.excess == 800_000


def test_a_deposit_corrected_to_less_calls_the_shortfall(desk):
    desk.open_book(deposit=2_000_000)
    desk.deliver(deposits="as_of,account,amount\n2026-03-02,ALDER-D,1500000")
    desk.run()
    assert calls() == [("notified", 1_000_000), ("notified", 500_000)]
    desk.at("2026-03-03 09:00")
    desk.deliver(deposits="as_of,account,amount\n2026-03-03 09:00,ALDER-D,3000000")
    assert calls() == [("paid", 1_000_000), ("paid", 500_000)]


def test_a_late_rerun_does_not_put_on_record_as_uncalled_what_was_called(called):
    called.at("2026-03-03 12:05")
    called.deliver(**cycle("2026-03-03 12:00", price=98))
    called.run()
    correct(called, "2026-03-03 09:15", 97.5)
    assert [(entry.exposure, entry.called) for entry in Uncalled.objects.all()] == [(2_500_000, 2_000_000)]


def test_a_change_of_family_marks_the_cycles_of_the_rest_of_the_family(desk):
    desk.open_book()
    desk.deliver(members="member,name,kind\nBANK,Sample Bank,direct")
    desk.deliver(members="member,name,kind,family\nBANK,Sample Bank,direct,ALDERS")
    assert current().get().rerun_because


def test_after_a_feeds_correction_one_request_lowers_every_call_and_its_total_may_need_a_senior(desk):
    desk.open_book(parameters="[gsd.calls]\nsenior_threshold = 5000000")
    desk.move("2026-03-03 09:15", 97)
    desk.move("2026-03-03 09:30", 94)
    desk.wait(10)
    desk.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,100\n2026-03-03 09:30,NOTE,100")
    desk.work()
    asked = lowering.request_lowering(desk.analyst, desk.call, "Wrong prices.")
    approvals.approve(desk.approver, asked)
    assert calls() == [("notified", 3_000_000)] * 2
    approvals.approve(desk.senior, asked)
    assert calls() == [("cancelled", 0)] * 2


def test_a_correction_that_awaits_approval_holds_the_calls_that_it_would_lower(called):
    right = Source("prices.csv", b"as_of,security,price\n2026-03-03 09:15,NOTE,100")
    intake.submit(called.analyst, [right], "A bad tick.")
    called.wait(29)
    assert calls() == [("review", 2_000_000)]
    called.wait(1)
    assert calls() == [("notified", 2_000_000)]
