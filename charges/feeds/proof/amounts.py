"""Sums that are exact however many rows they have, which sums of floats are not."""

import re
from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

import polars as pl

from margin_admin.tables.cells import numbers

EXACT = pl.Decimal(38, 10)
CENT = Decimal("0.01")
_WIDE = Context(prec=60, rounding=ROUND_HALF_UP)
_SCALED = re.compile(r"(?i)(?<=[\d\s])(k|mm?|mn|bn?)(?=\W*(USD)?$)")
_LARGEST = 10**25
_LARGEST_CELL = 1e20  # so that the most rows that a file may have add up within EXACT
_POWERS = {"k": 3, "m": 6, "b": 9}


class Figure(NamedTuple):
    """A number exactly as it is written, and the value of its last digit."""

    value: Decimal
    unit: Decimal


def figures_in(texts: list[str]) -> dict[str, list[Figure]]:
    """Returns the ways in which each text can be read: with a decimal point, and with a decimal comma."""
    texts = list(dict.fromkeys(texts))
    bare = [_SCALED.sub("", text).strip() for text in texts]
    both = numbers.readings(pl.Series(bare, dtype=pl.String)).select(numbers.POINT, numbers.COMMA)
    figures = {}
    for text, digits, readings in zip(texts, bare, both.iter_rows(), strict=True):
        scale = _SCALED.search(text)
        power = _POWERS[scale[1][0].lower()] if scale else 0
        written = [as_written(digits, value).scaleb(power) for value in dict.fromkeys(readings) if value is not None]
        figures[text] = [Figure(each, _last_place(each)) for each in written if abs(each) < _LARGEST]
    return figures


def _last_place(figure: Decimal) -> Decimal:
    return Decimal(1).scaleb(int(figure.as_tuple().exponent))


def as_written(text: str, value: float) -> Decimal:
    """Returns a cell that was read as this float with every digit that it has, and no more."""
    digits = Decimal(re.sub(r"\D", "", re.split(r"(?i)(?<=\d)e", text)[0]) or 0)
    if not value or not digits:
        return Decimal(0).scaleb(-2)
    places = round((digits / abs(Decimal(value))).log10())
    return digits.scaleb(-places).copy_sign(Decimal(value))


def exact(columns: Iterable[str]) -> pl.Expr:
    """Returns the sum of those columns in each row, as decimals. A number too large to be an amount counts as 0."""
    amounts = [pl.when(pl.col(name).abs() < _LARGEST_CELL).then(name) for name in columns]
    # Through text, which gives the figure as it was written. A direct cast keeps the float's error.
    return pl.sum_horizontal(amount.cast(pl.String).cast(EXACT, strict=False) for amount in amounts)


def to_the_cent(amount: Decimal) -> Decimal:
    """Rounds to the cent, halves away from zero."""
    return amount.quantize(CENT, context=_WIDE)


def shown(amount: Decimal | int) -> str:
    """Returns an amount with thousands separators, and with cents if it has any."""
    return f"{to_the_cent(Decimal(amount)) + 0:,.2f}".removesuffix(".00")
