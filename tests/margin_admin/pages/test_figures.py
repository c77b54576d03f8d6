from decimal import Decimal

import pytest
from django.core.exceptions import ValidationError

from margin_admin.pages.blocks import Table, number, percent
from margin_admin.pages.forms import FigureField
from margin_admin.pages.output.figures import aligned_rows, short
from margin_admin.words import label_of


def test_a_column_has_one_number_of_places():
    table = Table("", [number("Price"), percent("Coverage")], [[100, 1.0], [98.125, 2 / 3], [None, -1e-9]])
    assert aligned_rows(table) == [["100.000", "100.00%"], ["98.125", "66.67%"], [None, "0.00%"]]


@pytest.mark.parametrize(
    ("amount", "shown"),
    [("4912345678.90", "$4.91bn"), ("-183123456.78", "−$183,123,457"), ("9999.99", "$9,999.99"), ("0.00", "$0")],
)
def test_a_tile_is_short(amount, shown):
    assert short(Decimal(amount)) == shown


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("-500m", -500_000_000), ("$1.25bn", 1_250_000_000), ("1,100.1 K", 1_100_100), ("0.07MM", 70_000)],
)
def test_figures_are_typed_as_traders_write_them(typed, meant):
    assert FigureField(decimal_places=2).clean(typed) == meant


@pytest.mark.parametrize("typed", ["m", "5x", "5mk", "1,25m"])
def test_other_letters_are_refused(typed):
    with pytest.raises(ValidationError):
        FigureField().clean(typed)


def test_keys_become_the_trades_words():
    assert [label_of(key) for key in ("etf", "var", "sponsored_omnibus", "etp_crypto", "10 Yr")] == [
        "ETF",
        "VaR",
        "Sponsored omnibus",
        "ETP crypto",
        "10 Yr",
    ]
