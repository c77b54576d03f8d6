import datetime as dt

import pytest

from charges.runs.replay import PUBLISHED_CALENDARS
from parameters.calendars.business_days import Calendar, SpecialDay


@pytest.mark.parametrize(
    "charges",
    [
        {"2026-02-11": 0, "2026-02-12": 150, "2026-02-13 12:00": 150, "2026-02-13": 0},
        {"2025-11-25 12:00": 0, "2025-11-25": 150, "2025-11-26 12:00": 150, "2025-11-26": 0},
        {"2026-03-05": 0, "2026-03-06 12:00": 0},
    ],
    ids=["a Monday holiday", "a Thursday holiday", "a plain weekend"],
)
def test_it_falls_on_requirements_due_the_business_day_before(gsd, charges):
    for when in charges:
        gsd.at_var("A", 1000, when)
    assert gsd.run().series("holiday", "A") == list(charges.values())


@pytest.mark.parametrize(
    ("closed", "close", "charge"),
    [
        (None, "2026-02-12", 0),
        ("2026-02-16", "2026-02-12", 0),
        ("2026-02-17", "2026-02-12", 150),
        ("2026-03-04", "2026-03-02", 150),
    ],
    ids=["a holiday of the market", "closed by both", "closed after a holiday", "closed by the staff alone"],
)
def test_with_market_open_only_the_staffs_own_closure_is_charged(gsd, monkeypatch, closed, close, charge):
    changes = [SpecialDay(dt.date.fromisoformat(closed), "A closure", True)] if closed else []
    monkeypatch.setitem(PUBLISHED_CALENDARS, "GSD", Calendar("bond", changes))
    gsd.state("holiday", 'method = "market_open"')
    gsd.at_var("A", 1000, close)
    assert gsd.run().series("holiday", "A") == [charge]
