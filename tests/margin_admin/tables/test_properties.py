"""Each parser gives back what was written, or refuses it."""

import datetime as dt
from decimal import Decimal

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from margin_admin.clock import AsOf
from margin_admin.tables.cells.dates import proven_order, read_moment
from margin_admin.tables.cells.values import Reading
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.table import Table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
cents = st.lists(st.integers(-(10**13), 10**13).map(lambda n: Decimal(n) / 100), min_size=1, max_size=8)
days = st.dates(dt.date(1980, 1, 1), dt.date(2079, 12, 31))
MARKS = [(",", "."), ("", "."), (".", ","), ("", ","), (" ", ","), ("'", ".")]
NEGATIVES = ["-{}", "({})", "{}-", "-${}", "$({})"]


def read(cells, kind, separator=","):
    """The values, or None if any was refused."""
    reading = Reading(Table("file", pl.DataFrame({"x": cells}).with_row_index(ROW, 1), {}, separator))
    values = reading.frame([Column("x", kind)])["x"].to_list()
    return None if reading.faults else values


def written(number, places, marks, negative):
    digits = f"{abs(number):,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]})
    return negative.format(digits) if number < 0 else digits


@seeded
@given(cents, st.sampled_from(MARKS), st.sampled_from(NEGATIVES))
def test_amounts_with_cents_always_come_back(amounts, marks, negative):
    assert read([written(each, 2, marks, negative) for each in amounts], Kind.AMOUNT) == list(map(float, amounts))


@seeded
@given(st.integers(-(10**7), 10**7), st.integers(0, 4), st.sampled_from(MARKS), st.sampled_from(NEGATIVES))
def test_a_lone_amount_between_semicolons_comes_back_or_is_refused(digits, places, marks, negative):
    amount = Decimal(digits).scaleb(-places)
    assert read([written(amount, places, marks, negative)], Kind.AMOUNT, ";") in (None, [float(amount)])


@seeded
@given(st.lists(st.tuples(st.integers(1, 199), st.integers(0, 31), st.integers(0, 7)), min_size=1, max_size=8))
def test_prices_in_32nds_come_back(quotes):
    cells = [f"{whole}-{ticks:02}{ {0: '', 4: '+'}.get(eighths, eighths) }" for whole, ticks, eighths in quotes]
    assert read(cells, Kind.PRICE) == [whole + ticks / 32 + eighths / 256 for whole, ticks, eighths in quotes]


@seeded
@given(st.text("0123456789.,-+()$e% ", min_size=1, max_size=7))
def test_any_cell_is_a_finite_number_or_refused(cell):
    values = read([cell], Kind.NUMBER)
    assert values is None or abs(values[0]) <= 1e15


@seeded
@given(days, st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%m/%d/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%d.%m.%Y"]))
def test_dates_come_back(day, form):
    text = day.strftime(form)
    assert read_moment(text, proven_order([text])) == AsOf(day)


@seeded
@given(st.lists(days, max_size=5), days.filter(lambda day: day.day > 12))
def test_day_first_dates_come_back_once_proven(others, proof):
    assert read([f"{day:%d/%m/%Y}" for day in (*others, proof)], Kind.DATE) == [*others, proof]


@seeded
@given(days, st.integers(1, 1439))
def test_serials_come_back_to_the_minute(day, minutes):
    serial = (day - dt.date(1899, 12, 30)).days + minutes / 1440
    assert read_moment(repr(serial)) == AsOf(day, dt.time(*divmod(minutes, 60)))
