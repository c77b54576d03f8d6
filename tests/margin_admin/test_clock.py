import datetime as dt

import polars as pl
import pytest

from charges.feeds.store.originals import with_times_as_text
from margin_admin.clock import AsOf
from margin_admin.fields import AsOfField

NIGHT = [dt.datetime(2026, 11, 1, 4, 30, tzinfo=dt.UTC) + dt.timedelta(seconds=each) for each in range(0, 10_800, 300)]
NIGHT = sorted([*NIGHT, *(each - dt.timedelta(seconds=1) for each in NIGHT)])


def test_the_night_when_the_clocks_go_back_is_in_order_and_loses_no_moment():
    times = [AsOf.of(each) for each in NIGHT]
    assert [each.instant for each in times] == NIGHT
    assert sorted(set(times)) == times
    assert [AsOf.of(each.stamp) for each in times] == times


def test_that_night_is_written_and_stored_in_order():
    times = [AsOf.of(each) for each in NIGHT]
    assert [AsOf.parse(str(each)) for each in times] == times
    stored = [AsOfField().get_prep_value(each) for each in times]
    assert sorted(stored) == stored
    assert {len(each) for each in stored} == {19}
    assert [AsOfField().from_db_value(each) for each in stored] == times
    written = with_times_as_text(pl.DataFrame({"as_of": [each.stamp for each in times]}))
    assert [AsOf.parse(each) for each in written["as_of"]] == times


def test_only_the_second_of_the_two_hours_is_written_with_its_offset():
    assert str(AsOf.parse("2026-11-01T05:10Z")) == "2026-11-01 01:10"
    assert str(AsOf.parse("2026-11-01T06:10Z")) == "2026-11-01 01:10-05:00"


def test_a_fraction_of_the_first_hours_last_second_stays_in_that_hour():
    assert AsOf.parse("2026-11-01T05:59:59.001Z") < AsOf.parse("2026-11-01T06:00Z")
    assert AsOf.parse("2026-11-02T06:59:59.001Z").instant == dt.datetime(2026, 11, 2, 6, 59, 59, 1000, dt.UTC)


def test_a_time_that_the_clocks_skip_is_refused():
    with pytest.raises(ValueError, match="does not exist in New York"):
        AsOf.parse("2026-03-08 02:30")
    assert str(AsOf.parse("2026-03-08T07:30Z")) == "2026-03-08 03:30"
