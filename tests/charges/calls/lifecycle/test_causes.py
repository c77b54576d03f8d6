"""The security behind each call, against the queries with which a call's page finds what moved."""

import polars as pl
import pytest

from charges.calls.models import Call
from charges.runs.explain import movers as explain_movers
from charges.runs.models import current
from tests.books import write_book
from tests.charges.engine.awkward import awkward_book


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_calls_cause_is_the_position_that_lost_or_grew_most(desk, tmp_path, seed):
    desk.deliver_book(write_book(tmp_path / "book", **awkward_book(seed, ["GSD", "MBSD"], days=3)))
    desk.run()
    calls = Call.objects.filter(cause="check")
    assert calls.exclude(security="").exists()
    for call in calls:
        within = pl.col("account") == call.account_id
        if call.participant:
            within &= pl.col("participant") == call.participant
        cycle = current(division=call.division, kind="cycle", as_of__lt=call.as_of)[0]
        movers = explain_movers.by_security(explain_movers.between(cycle, call.run, within))
        grown = pl.col("value_now").abs() - pl.col("value").abs()
        size = (grown if call.component == "intraday_supplemental" else pl.col("loss")).round(4)
        ranked = movers.filter(size > 0).sort(size, "security", descending=[True, False])
        assert call.security == (ranked["security"][0] if ranked.height else "")
