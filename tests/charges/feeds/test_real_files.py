import datetime as dt

import polars as pl
import pytest

from charges.feeds.checking import check
from charges.feeds.sources import Hints, source_at
from margin_admin.errors import Refusal
from tests.books import shared


def checked(name):
    return check([source_at(shared(f"data/{name}"), Hints())])


@pytest.mark.parametrize(
    ("name", "first", "rows"),
    [
        ("ishares-IVV.csv", (dt.date(2025, 11, 18), "IVV", "NVDA", 0.0782), 503),
        ("spdr-SPY.xlsx", (dt.date(2025, 9, 30), "SPY", "NVDA", 0.0797952), 503),
        ("invesco-QQQ.csv", (dt.date(2025, 9, 26), "QQQ", "NVDA", 0.09507), 101),
        ("ark-ARKK.csv", (dt.date(2024, 6, 4), "ARKK", "TSLA", 0.1175), 35),
    ],
)
def test_holdings(name, first, rows):
    basket = checked(name).dated["baskets"]
    assert (basket.row(0), basket.height) == (first, rows)
    assert basket["weight"].sum() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("name", ["treasury-par-yields-1990-2026.csv", "treasury-par-yields-2025.csv"])
def test_par_yields(name):
    day = checked(name).dated["yields"].filter(pl.col("date") == dt.date(2025, 9, 26))
    assert day.select("1 Mo", "3 Mo", "30 Yr").rows() == [(4.22, 4.02, 4.77)]


def test_bill_rates_are_refused():
    with pytest.raises(Refusal, match="bill rates"):
        checked("treasury-bill-rates-2024.csv")


def test_fedinvest():
    found = checked("fedinvest-2024-02-07.csv")
    lines = shared("data/fedinvest-2024-02-07.csv").read_text().splitlines()
    assert set(found.reference.securities["security"]) == {line[:9] for line in lines}
    assert found.dated["prices"].row(1) == (
        dt.datetime.combine(dt.date(2024, 2, 7), dt.time.max),
        "912797JD0",
        99.926944,
        None,  # the file states no factor
    )


@pytest.mark.parametrize("name", ["stock-closes-2006-2026.csv", "etf-closes-2006-2026.csv"])
def test_every_close_is_read(name):
    wide = pl.read_csv(shared(f"data/{name}"), infer_schema_length=None).drop("Date")
    found = checked(name).dated["prices"].group_by("security").agg(pl.col("price").sum())
    assert dict(found.rows()) == pytest.approx(wide.sum().row(0, named=True))


def test_sofr():
    assert checked("nyfed-sofr.csv").dated["repo_rates"].row(0) == (dt.date(2025, 12, 2), "generic", 4.01)
