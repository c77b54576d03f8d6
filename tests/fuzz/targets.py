"""What is fuzzed. A whole file goes through `check`, as it does from a command, the upload page and the API."""

import datetime as dt
import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import polars as pl

from charges.feeds.checking import check
from charges.feeds.proof.amounts import figures_in, shown
from charges.feeds.sources import Source
from margin_admin.errors import Refusal, refuse_if
from margin_admin.tables import trailers
from margin_admin.tables.cells import date_order, dates, numbers
from margin_admin.tables.cells.values import Reading
from margin_admin.tables.columns import NUMERIC, Column
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.table import Table, date_with_time
from tests.fuzz import mutations, seeds, words
from tests.fuzz.inputs import parts_of, source_of, zipped

_TODAY = dt.date(2026, 12, 31)
_OURS = {"margin_admin", "members", "parameters", "charges"}
_KINDS = sorted(NUMERIC, key=lambda kind: kind.name)
_BOOK = {
    "members.csv": "member,name,kind\nOAK,Sample Dealer Oak,direct\n",
    "accounts.csv": "account,member,division,type\nOAK-D,OAK,GSD,dealer\nOAK-E,OAK,NSCC,cns\nA,OAK,GSD,dealer\n",
    "securities.csv": "security,type,category,coupon,maturity\nACME,equity,large_cap,,\nBOLT,equity,large_cap,,\n"
    "CRUX,equity,large_cap,,\nFUND,etf,,,\n91282CAA9,treasury,,4.25,2035-11-15\n912797AA1,treasury,,0,2026-09-03\n"
    "X,treasury,,1,2030-01-15\n",
}


@dataclass(frozen=True)
class Target:
    read: Callable
    seeds: Callable
    mutate: Callable
    words: list[str]

    def crash_on(self, data):
        """Returns what the input raises, unless that is nothing or a refusal."""
        try:
            self.read(data)
        except Refusal:
            return None
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a panic in Polars or fastexcel is no Exception
            return error
        return None


def kind_of(crash):
    """Names a crash by its type and the last line of ours that it passed, so that each is reported once."""
    frames = [(frame.f_globals["__name__"], line) for frame, line in traceback.walk_tb(crash.__traceback__)]
    ours = [(module, line) for module, line in frames if module.partition(".")[0] in _OURS]
    module, line = (ours or frames)[-1]
    return f"{type(crash).__name__}-{module}-{line}"


@cache
def _reference():
    return check([Source(name, text.encode()) for name, text in _BOOK.items()]).reference


def _deliver(*sources):
    check(list(sources), _reference(), _TODAY)


def _table(data):
    _deliver(source_of(data))


def _workbook(data):
    _deliver(Source("book.xlsx", zipped(parts_of(data))))


def _packed(data):
    _deliver(Source("deposits", data))


def _bank(data):
    _deliver(*(Source(f"bank{place}.xml", xml) for place, xml in enumerate(parts_of(data).values())))


def _parameters(data):
    source = source_of(data)
    if source.is_answers:
        _deliver(source, Source("deposits.csv", b"as_of,account,Held,Desk\n2026-03-03,OAK-D,5,A\n"))
    else:
        _deliver(Source("parameters.toml", source.content))


def _dates(data):
    """Reads the text as a cell, a title and a file's name; and with a tab in it, as a date beside a time."""
    text = data.decode(errors="replace")
    for day_first in (None, True, False):
        if moment := dates.read_moment(text, day_first):
            assert moment.label and moment.instant
    dates.says_no_end(text)
    dates.proven_order([text])
    dates.read_moment(dates.counted_from_1900(text))
    dates.moment_within(date_order.in_order_near(text, _TODAY))
    date_order.guessed_order([text])
    source = Source(text, b"")
    assert source.as_of or not source.named_day
    day, tab, time = text.partition("\t")
    if tab:
        pl.select(date_with_time(pl.lit(day), pl.lit(time)))


def _numbers(data):
    """Reads the lines as a column and as a file's own totals. The first line chooses the column and the file."""
    choice, *cells = data.decode(errors="replace").split("\n")
    choice = sum(choice.encode())
    for figures in figures_in(cells).values():
        assert all(shown(figure.value) for figure in figures)
    for cell in (cell[:400] for cell in cells):  # no longer line is taken for a trailer
        trailers.count_in(trailers.line_of(cell.split(",")))
        trailers.fields_of_trailer(cell)
    rows = pl.DataFrame({"figure": cells}, {"figure": pl.String}).with_row_index(ROW, 1)
    table = Table("figures.csv", rows, {}, separator=(",", ";", "\t", "")[choice % 4])
    reading = Reading(table, decimal=(None, numbers.POINT, numbers.COMMA)[choice % 3])
    values = reading.frame([Column("figure", _KINDS[choice % len(_KINDS)])])["figure"]
    refuse_if(reading.faults)
    assert all(map(math.isfinite, values))


_VALUES = words.TEXTS + words.NUMBERS + words.DATES
TARGETS = {
    "tables": Target(_table, seeds.tables, mutations.of_table, _VALUES + sorted(set(words.TABLES))),
    "workbooks": Target(_workbook, seeds.workbooks, mutations.of_parts, _VALUES + words.WORKBOOKS * 3),
    "packed": Target(_packed, seeds.packed, mutations.of_bytes, ["PK\x03\x04", "PK\x01\x02"]),
    "parquet": Target(_packed, seeds.parquets, mutations.of_bytes, ["PAR1", "*", "^.*$"]),
    "dates": Target(_dates, seeds.dates, mutations.of_text, words.TEXTS + words.DATES),
    "numbers": Target(_numbers, seeds.numbers, mutations.of_text, words.TEXTS + words.NUMBERS),
    "parameters": Target(_parameters, seeds.parameters, mutations.of_text, _VALUES + sorted(set(words.PARAMETERS))),
    "bank": Target(_bank, seeds.bank, mutations.of_parts, _VALUES + words.BANK * 3),
}
