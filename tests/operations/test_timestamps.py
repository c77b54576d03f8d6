import datetime as dt

import pytest
from django.db import connection

from margin_admin._timestamps import TimestampLoader


@pytest.mark.postgresql
@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Kolkata"])
@pytest.mark.parametrize("microsecond", [0, 1, 120_000, 999_999])
def test_a_timestamp_comes_back_as_it_went_in_whatever_the_sessions_zone(db, zone, microsecond):
    moment = dt.datetime(2026, 11, 1, 5, 30, 7, microsecond, dt.UTC)  # New York has two of this hour
    with connection.cursor() as cursor:
        cursor.execute("SELECT set_config('TimeZone', %s, true)", [zone])
        cursor.execute("SELECT %s::timestamptz, NULL::timestamptz", [moment])
        found, missing = cursor.fetchone()
        assert cursor.adapters.get_loader(cursor.description[0].type_code, 0) is TimestampLoader
    assert (found, found.tzinfo, missing) == (moment, dt.UTC, None)
