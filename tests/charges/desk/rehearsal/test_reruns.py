import pytest

from charges.calls.models import Call, Relief
from charges.calls.relief import waivers
from charges.desk.deliveries import intake, withdrawal
from charges.desk.rehearsal import reruns, trying
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.runs import replay
from charges.runs.models import Run
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.database import lock
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import What
from margin_admin.pages.links import url_of
from tests.books import csv_text
from tests.desk import cycle, text_of

M = 1_000_000


def sources(**feeds):
    return [Source(f"{feed}.csv", csv_text(rows).encode()) for feed, rows in feeds.items()]


def ask(desk, **feeds):
    return intake.submit(desk.analyst, sources(**feeds), "Corrected.").proposal


def price(as_of, value):
    return f"as_of,security,price\n{as_of},NOTE,{value}"


def foreseen(request, what):
    return {change.key: (change.before, change.after) for change in service.latest(request).effects.of(what)}


def owed():
    return [call.owed for call in Call.objects.order_by("id")]


@pytest.fixture
def passes(monkeypatch):
    """Counts the passes, and fails any run of the engine under the lock."""
    count = []
    begin, compute = reruns.Reruns.begin, replay.compute

    def unlocked(*args, **options):
        assert not lock.is_held_here()
        return compute(*args, **options)

    monkeypatch.setattr(reruns.Reruns, "begin", lambda self: (count.append(1), begin(self)))
    monkeypatch.setattr(replay, "compute", unlocked)
    return count


def test_a_corrected_cycle_and_the_checks_that_build_on_it_take_two_passes(desk, passes):
    desk.open_book(deposit=2 * M)
    for time, value in (("08:30", 100), ("08:45", 100), ("09:00", 100), ("09:15", 98)):
        desk.move(f"2026-03-03 {time}", value)
    desk.wait(10)
    first, _ = Call.objects.order_by("id")
    runs = Run.objects.count()
    request = ask(desk, var=cycle("2026-03-02", var=2_600_000)["var"])
    assert (len(passes), Run.objects.count(), owed()) == (2, runs, [M, 2 * M])
    assert foreseen(request, What.REQUIREMENT) == {"ALDER-D": (3 * M, 2_600_000)}
    assert foreseen(request, What.CALL) == {str(first.pk): (M, 600_000)}
    approvals.approve(desk.approver, request)
    desk.work()
    assert owed() == [600_000, 2 * M]


def test_a_correction_shows_the_call_that_a_later_check_would_raise(desk):
    desk.open_book()
    for time in ("08:30", "08:45", "09:00"):
        desk.move(f"2026-03-03 {time}", 100)
    request = ask(desk, prices=price("2026-03-03 08:45", 98))
    assert list(foreseen(request, What.CALL).values()) == [(None, 2 * M)]
    approvals.approve(desk.approver, request)
    desk.work()
    assert owed() == [2 * M]


@pytest.mark.slow
def test_a_correction_that_shrinks_the_relief_of_many_checks_is_still_foreseen(desk, passes, monkeypatch):
    monkeypatch.setattr(trying, "TRIES", 2)
    desk.open_book()
    times = [f"2026-03-03 09:{minute:02}" for minute in (0, 5, 10)]
    for step, time in enumerate(times, start=1):
        desk.move(time, 100 - 1.5 * step)
        relief = waivers.request_relief(desk.analyst, desk.call, Relief.Reason.OTHER, "Seen.")
        approvals.approve(desk.approver, relief.proposal)
    desk.move("2026-03-03 09:15", 93.5)
    desk.wait(10)
    last = desk.call
    passes.clear()
    request = ask(desk, positions=cycle(times[0], par=90 * M)["positions"])
    assert len(passes) > 2 and foreseen(request, What.CALL) == {str(last.pk): (2 * M, 1_800_000)}
    approvals.approve(desk.approver, request)
    desk.work()
    assert sum(owed()) == 1_800_000


def test_no_more_comes_off_a_call_than_its_approver_saw(called):
    called.wait(10)
    approvals.approve(called.approver, ask(called, prices=price("2026-03-03 09:15", 98.5)))
    called.deliver(prices=price("2026-03-03 09:15", 100))
    called.work()
    assert (called.call.owed, called.call.excess) == (1_500_000, 1_500_000)


def test_what_waits_for_a_suspect_is_shown_and_comes_off_once_that_is_settled(called):
    called.wait(10)
    called.deliver(deposits="as_of,account,amount\n2026-03-03 09:20,ALDER-D,10000000000")
    request = ask(called, prices=price("2026-03-03 09:15", 98.5))
    assert "is settled, it takes $500,000.00 off 1 call" in text_of(
        called.browser(called.approver).get(url_of(request))
    )
    approvals.approve(called.approver, request)
    called.work()
    assert owed() == [2 * M]
    called.deliver(deposits="as_of,account,amount\n2026-03-03 09:20,ALDER-D,10000000")
    assert owed() == [1_500_000]


def test_a_request_lowers_no_call_whose_runs_it_does_not_change(called):
    called.wait(10)
    called.deliver(prices=price("2026-03-03 09:15", 100))
    called.work()
    request = ask(called, deposits="as_of,account,amount\n2026-03-03 09:20,BIRCH-S,11000000")
    approvals.approve(called.approver, request)
    assert (foreseen(request, What.LOWERED), owed()) == ({}, [2 * M])


def test_a_run_that_was_queued_already_is_not_the_requests_doing(desk):
    desk.open_book()
    desk.at("2026-03-03 09:16")
    desk.deliver(prices=price("2026-03-03 09:15", 98))
    desk.api(desk.feed).post("/api/v1/runs/", {"division": "GSD", "as_of": "2026-03-03 09:15"})
    assert Run.objects.filter(status="queued").exists()
    assert foreseen(ask(desk, var=cycle("2026-03-02", var=3_100_000)["var"]), What.CALL) == {}


def test_input_that_comes_between_the_passes_is_used(called, monkeypatch):
    called.wait(10)
    request = ask(called, prices=price("2026-03-03 09:15", 98.5))
    compute = reruns.Reruns.compute
    doubled = cycle("2026-03-03 09:15", par=120 * M)["positions"]

    def overtaken(self):
        compute(self)
        with monkeypatch.context() as patch:  # as another process would, whose files are kept
            patch.setattr("margin_admin.storage.scratch.current", lambda: None)
            called.deliver(positions=doubled)

    monkeypatch.setattr(reruns.Reruns, "compute", overtaken)
    service.rehearse(request)
    assert foreseen(request, What.CALL) == {str(called.call.pk): (2 * M, 1_800_000)}


def test_a_withdrawal_that_would_stop_a_rerun_is_refused(desk):
    desk.at("2026-03-02 18:00")
    prices = cycle("2026-03-02")["prices"]
    desk.open_book(prices=price("2026-03-02", 100))
    bond = desk.deliver(prices=prices)
    desk.run()
    with pytest.raises(Conflict, match=r"GSD 2026-03-02 close would fail: Security BOND has no price"):
        withdrawal.request(desk.analyst, bond, "Sent in error.")
    assert Delivery.objects.get(pk=bond.pk).status == "stored"


def test_many_reruns_are_left_to_a_job(called, monkeypatch):
    monkeypatch.setattr(trying, "SLOW", 1)
    called.wait(10)
    request = ask(called, prices=price("2026-03-03 09:15", 100))
    assert service.latest(request) is None
    called.work()
    approvals.approve(called.approver, request)
    called.work()
    assert owed() == [0]


def test_an_uploader_sees_the_outcome_before_asking(called):
    called.wait(10)
    preview = intake.save_preview(called.analyst, sources(prices=price("2026-03-03 09:15", 98.75)))
    assert "$1,250,000.00" in text_of(called.browser(called.analyst).get(url_of(preview)))
    assert (Delivery.objects.get(pk=preview.pk).proposal, owed()) == (None, [2 * M])


def test_the_approver_is_shown_the_very_call_that_a_lower_balance_reopens(desk):
    desk.open_book(deposit=2 * M)
    desk.deliver(**cycle("2026-03-02", var=4 * M))
    desk.work()
    desk.at("2026-03-03 08:00")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 08:00,ALDER-D,{4 * M}")
    _, second = Call.objects.filter(status="paid").order_by("id")
    request = ask(desk, deposits="as_of,account,amount\n2026-03-03 08:00,ALDER-D,3500000")
    assert foreseen(request, What.CALL) == {str(second.pk): (0, M / 2)}
    approvals.approve(desk.approver, request)
    assert owed() == [0, M / 2]
