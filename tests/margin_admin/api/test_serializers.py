"""The fields that every endpoint shares."""

import datetime as dt

import pytest
from rest_framework.exceptions import ValidationError

from margin_admin.api.serializers import Moment


def test_a_time_that_new_yorks_clocks_skip_is_refused_unless_it_has_a_zone():
    with pytest.raises(ValidationError, match="does not exist in New York"):
        Moment().run_validation("2026-03-08T02:30")
    assert Moment().run_validation("2026-03-08T02:30Z") == dt.datetime(2026, 3, 8, 2, 30, tzinfo=dt.UTC)
