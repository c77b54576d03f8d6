"""Checks at 09:00, 10:00, 11:00 and so on. Relief is approved just after the check whose call it relieves."""

import datetime as dt

import polars as pl
import pytest

from charges.engine.inputs import State
from tests.charges.engine.sample import MON, TUE, WED

HOURS = ["09:00", "10:00", "11:00", "13:00", "14:00"]
EVENING = dt.datetime(2026, 3, 3, 18)


def approved(*reliefs, component="intraday_mtm", expires=EVENING):
    """`granted`, from (hour of the call, dollars) pairs."""

    def granted(as_of):
        rows = [
            ("A", "", number, component, int(dollars * 100), expires, True)
            for number, (hour, dollars) in enumerate(reliefs)
            if f"{TUE} {hour}" < str(as_of) < WED
        ]
        return pl.DataFrame(rows, State().relief.schema, orient="row")

    return granted


def checked(book, points_down, granted):
    book.hold("A", "POOL", 100e6)
    book.var("A", 0)
    book.price("POOL", 100, MON)
    for hour, points in zip(HOURS, points_down, strict=False):
        book.price("POOL", 100 - points, f"{TUE} {hour}")
    return book.run(granted=granted)


@pytest.mark.parametrize(
    ("points_down", "reliefs", "called"),
    [
        pytest.param([5, 5, 5.5, 7], [("09:00", 5e6)], [5e6, 0, 0, 2e6], id="only a further loss is called"),
        pytest.param([5, 0, 5], [("09:00", 5e6)], [5e6, 0, 5e6], id="a reversed error hides nothing"),
        pytest.param([5, 2, 5], [("09:00", 5e6)], [5e6, 0, 3e6], id="it shrinks to the lowest exposure"),
        pytest.param([5, 5, 3, 5], [("09:00", 2e6)], [5e6, 0, 0, 2e6], id="a reduction leaves the rest charged"),
        pytest.param([2, 5, 5, 3, 5], [("09:00", 2e6), ("10:00", 3e6)], [2e6, 3e6, 0, 0, 2e6], id="waivers add up"),
    ],
)
def test_relief_comes_off_later_checks(mbsd, points_down, reliefs, called):
    assert checked(mbsd, points_down, approved(*reliefs)).series("intraday_mtm", "A")[1:] == called


def test_exposure_is_reported_before_relief(mbsd):
    assert checked(mbsd, [5, 5], approved(("09:00", 5e6))).of("mtm_exposure") == {"A": 5e6}


def test_the_loss_is_called_again_once_relief_expires(mbsd):
    granted = approved(("09:00", 5e6), expires=dt.datetime(2026, 3, 3, 11))
    assert checked(mbsd, [5, 5, 5, 5], granted).series("intraday_mtm", "A")[1:] == [5e6, 0, 5e6, 0]


def test_relief_with_no_time_of_its_own_lasts_until_the_next_cycle(mbsd):
    mbsd.hold("A", "POOL", 100e6, TUE)
    mbsd.var("A", 0, TUE)
    mbsd.price("POOL", 92, f"{WED} 09:00")
    results = checked(mbsd, [5, 5], approved(("09:00", 5e6), expires=None))
    assert results.series("intraday_mtm", "A")[1:] == [5e6, 0, 0, 3e6]


def test_a_waived_rise_in_var_is_not_called_again_nor_shrunk_by_a_check_without_var(gsd):
    gsd.at_var("A", 1e6)
    gsd.price("POOL", 100, MON)
    gsd.price("POOL", 100, f"{TUE} 10:00")
    for hour, var in {"09:00": 4e6, "11:00": 4e6, "13:00": 6e6}.items():
        gsd.at_var("A", var, f"{TUE} {hour}")
    results = gsd.run(granted=approved(("09:00", 3e6), component="intraday_supplemental"))
    assert results.series("intraday_supplemental", "A")[1:] == [3e6, 0, 0, 2e6]
