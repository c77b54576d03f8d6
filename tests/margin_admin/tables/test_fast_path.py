"""A long clean column is read in one step. One odd cell among thousands must still be read, or refused."""

import datetime as dt

import pytest

from charges.feeds.checking import check
from charges.feeds.sources import Source
from margin_admin.errors import Refusal


def last_price(as_of, security):
    rows = [f"{dt.date(2020, 1, 1) + dt.timedelta(days=n)},S{n},1" for n in range(300)] + [f"{as_of},{security},1"]
    return (
        check([Source("prices.csv", "\n".join(["as_of,security,price", *rows, ""]).encode())])
        .dated["prices"]
        .row(-1)[:2]
    )


@pytest.mark.parametrize(
    ("written", "read"),
    [("S.X", "S.X"), ("s1x", "S1X"), (" SX", "SX"), ("37833100", "037833100"), ("912828E10", "912828E10")],
)
@pytest.mark.parametrize("as_of", ["2026-03-02", "3/2/2026"])
def test_it_is_read(as_of, written, read):
    assert last_price(as_of, written) == (dt.datetime.combine(dt.date(2026, 3, 2), dt.time.max), read)


@pytest.mark.parametrize(
    ("as_of", "security"), [("2026-02-30", "SX"), ("2026-03-02", "NULL"), ("2026-03-02", "9.12828E15")]
)
def test_it_is_refused(as_of, security):
    with pytest.raises(Refusal, match="row 302"):
        last_price(as_of, security)
