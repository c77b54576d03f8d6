import datetime as dt

import pytest

from charges.feeds.store.book import current_book
from charges.runs import queueing
from charges.runs.models import Run
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from margin_admin.governance.models import Alert
from parameters.calendars.business_days import Calendar
from parameters.schedules.files import opening
from parameters.schedules.rules.intraday import Timetable
from tests.desk import REFERENCE, cycle, text_of


def runs(**where):
    return [(str(run.as_of), run.status) for run in Run.objects.filter(**where).order_by("as_of")]


@pytest.mark.parametrize(
    ("day", "count", "last"),
    [
        ("2026-03-03", 22, "16:00"),
        ("2026-03-31", 26, "17:00"),  # a month's last Business Day
        ("2026-05-29", 26, "17:00"),  # likewise, with a weekend after it
        ("2026-11-27", 14, "14:00"),  # an early close
        ("2026-12-31", 14, "14:00"),  # an early close at a month's end
        ("2026-04-03", 9, "11:00"),  # closes at noon
        ("2026-10-12", 0, None),  # the bond market's holiday, though the NYSE is open
        ("2026-03-07", 0, None),
    ],
)
def test_the_timetable(day, count, last):
    day = dt.date.fromisoformat(day)
    times = [f"{time:%H:%M}" for time in opening().on("GSD", day)[Timetable].times(day, Calendar("bond"))]
    assert (len(times), max(times, default=None)) == (count, last) and "12:00" not in times


@pytest.mark.parametrize(
    ("friday", "monday", "utc"), [("2026-03-06", "2026-03-09", 13), ("2026-10-30", "2026-11-02", 14)]
)
def test_the_first_check_is_at_nine_in_new_york_after_either_clock_change(desk, friday, monday, utc):
    desk.at(f"{friday} 18:00")
    desk.deliver(**REFERENCE | cycle(friday))
    desk.tick()
    desk.clock.move_to(dt.datetime.fromisoformat(f"{monday} {utc - 1}:59Z"))
    desk.tick()
    assert not runs(kind="check")
    desk.wait(2)
    desk.tick()
    assert runs(kind="check") == [(f"{monday} 09:00", "succeeded")]


def test_a_check_waits_a_minute_for_its_prices_and_warns_if_it_has_none(desk):
    desk.open_book()
    desk.at("2026-03-03 09:00")
    desk.tick()
    assert not runs(kind="check")
    desk.wait(1)
    assert "checks are stale" in Alert.objects.get(level="warning").message


def test_checks_that_passed_with_no_scheduler_are_missed_and_the_next_runs(desk):
    desk.open_book()
    desk.tick()
    desk.at("2026-03-03 09:31")
    desk.tick()
    assert [status for _, status in runs(kind="check")] == ["missed", "missed", "succeeded"]
    assert (
        "missed the checks of 2026-03-03 09:00, 2026-03-03 09:15" in Alert.objects.get(key__startswith="missed").message
    )


def test_a_cycle_starts_once_it_is_due_and_its_files_are_in(desk):
    desk.open_book()
    files = cycle("2026-03-03")
    desk.at("2026-03-03 16:59")
    desk.deliver(positions=files["positions"], var=files["var"])
    desk.wait(30)
    assert not runs(kind="cycle", date="2026-03-03")
    assert "GSD 2026-03-03 close Due Missing prices" in text_of(desk.browser(desk.viewer).get("/admin/"))
    desk.wait(31)
    late = Alert.objects.filter(message="GSD 2026-03-03 close is late: it is waiting for prices.", cleared_at=None)
    assert late.count() == 1
    desk.deliver(prices=files["prices"])
    desk.tick()
    assert runs(kind="cycle", date="2026-03-03") == [("2026-03-03", "succeeded")] and not late.exists()


def test_files_that_come_early_wait_for_the_close(desk):
    desk.at("2026-03-02 16:59")
    desk.deliver(**REFERENCE | cycle("2026-03-02"))
    desk.tick()
    assert not runs()
    desk.wait(1)
    assert runs() == [("2026-03-02", "succeeded")]


def test_a_failed_cycle_alerts_and_is_not_started_again_by_itself(desk, mailoutbox):
    desk.deliver(**REFERENCE | cycle("2026-03-02") | {"prices": "as_of,security,price\n2026-03-02,NOTE,100"})
    desk.tick()
    desk.wait(1)
    assert runs() == [("2026-03-02", "failed")]
    assert "BOND has no price" in mailoutbox[0].subject and "analyst@house.example" in mailoutbox[0].to


def test_staff_can_check_at_any_time_but_cannot_slip_in_a_cycle(desk):
    desk.open_book()
    desk.at("2026-03-03 11:37:20")
    assert str(queueing.start(desk.analyst, "GSD")) == "GSD 2026-03-03 11:37 check"
    for as_of in ("2026-03-03", "2026-03-03 15:00"):
        with pytest.raises(Refusal):
            queueing.start(desk.analyst, "GSD", AsOf.parse(as_of))


def test_one_person_cannot_silence_the_checks_with_a_close_whose_files_came_early(desk):
    desk.open_book()
    desk.at("2026-03-03 14:00")
    desk.deliver(**cycle("2026-03-03"))
    with pytest.raises(Refusal, match="not due until 2026-03-03 17:00"):
        queueing.start(desk.analyst, "GSD", AsOf.parse("2026-03-03"))
    assert not queueing.queue_outstanding(desk.analyst, current_book(), ["GSD"])


def test_a_cycle_with_no_snapshot_can_be_started_only_once_it_is_late(desk):
    desk.open_book()
    desk.at("2026-03-03 12:59")
    with pytest.raises(Refusal, match="waits for its positions"):
        queueing.start(desk.analyst, "GSD", AsOf.parse("2026-03-03 12:00"), "cycle")
    desk.at("2026-03-03 13:00")
    assert queueing.start(desk.analyst, "GSD", AsOf.parse("2026-03-03 12:00"), "cycle").kind == "cycle"


def test_one_person_cannot_add_trading_days_with_closes_that_were_never_delivered(desk):
    desk.open_book()
    desk.at("2026-03-04 18:00")
    desk.deliver(**cycle("2026-03-04"))
    desk.run()
    with pytest.raises(Refusal, match="A later cycle has run"):
        queueing.start(desk.analyst, "GSD", AsOf.parse("2026-03-03"))
