"""Which extra columns of a feed that carries money pass: the empty, the descriptive, and the understood that agree."""

import re
from dataclasses import dataclass, replace

import polars as pl

from charges.feeds.columns import currencies, descriptive, sides
from charges.feeds.definitions import BANK, POSITIONS, SECURITIES
from charges.feeds.feed import Feed
from charges.feeds.readers.misleading_columns import PLAIN_UNITS, UNITS
from charges.feeds.readers.misleading_titles import may_be_movements
from margin_admin.clock import CLOSE
from margin_admin.tables.cells.values import BLANKS, Reading
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.formats.text import INVISIBLE, heading
from margin_admin.tables.table import Extra, Table

STATUS = r"(settle|settlement|trade|position|collateral|deposit|pledge)?(status|state)"
SETTLED = r"(is)?settled"
_SECURITY_TYPES = next(column.choices for column in SECURITIES.columns if column.name == "type")
_TYPES = "|".join([*_SECURITY_TYPES, "cash", "bill", "note", "bond"]).replace("_", "[ _-]")
# A header, the values under it that change nothing, and what to say of any other. A blank is one only where it is said.
_UNDERSTOOD = (
    (currencies.HEADER, f"{currencies.DOLLARS}|-|n/a|", "USD"),
    (STATUS, "settled", "Settled"),
    (SETTLED, "y|yes|true|1|settled", "yes"),
    (r"division", "gsd|mbsd|nscc|", "a division"),
    (r"(security|sec|asset|instrument|product)?type|assetclass", f"{_TYPES}|", "a type of security"),
    (
        r"exchange|exch|mic",
        r"nyse( arca| american)?|nasdaq|amex|cboe( bzx)?|xnys|xnas|arcx|xase|bats|",
        "a US exchange",
    ),
    ("|".join(UNITS), PLAIN_UNITS, "a plain unit, such as 1 or USD"),
)
_BOOKED = (r"(booking|entry|transaction|posting)?(status|state)|sts", "book|booked|posted|settled", "Booked")
_BEGUN = re.compile(r"(settle|settlement|start)(date|dt)")
_VALUE_DATE = re.compile(r"val(ue)?(date|dt)")
_OF_SHORTS = re.compile(r"(quantity|qty|shares|par|position)?(sold)?shorts?(quantity|qty|shares|par|position)?")
_DAY = Column("day", Kind.DATE, required=False)


@dataclass(frozen=True)
class Objection:
    """Why a column does not pass."""

    why: str
    odd: pl.Series | None = None  # the cells that raise the objection, if only some do
    could_be: str = ""  # our column, of which it is a second header
    holds_shorts: bool = False


def objection_to(feed: Feed, table: Table, frame: pl.DataFrame, extra: Extra, decimal: str | None) -> Objection | None:
    """Returns why an extra column may change what the rows mean, or None if it passes. `frame` is `table`, typed."""
    cells = extra.cells.str.strip_chars(INVISIBLE).fill_null("")
    if cells.str.to_lowercase().is_in(BLANKS).all():
        return None
    if not extra.header:
        return None if _numbers_the_rows(extra, table) else Objection("This column has values and no header.")
    header = heading(extra.header)
    amount = frame[feed.totalled[0]]
    if extra.header == "#" or header == "unnamed0":
        return None if _numbers_the_rows(extra, table) else Objection("This column is not a numbering of the rows.")
    if descriptive.is_descriptive(header):
        return _objection_to_a_description(feed, table, header, cells, amount)
    if sides.are_followed(feed, amount, extra):
        return None
    ours = next((column for column in feed.columns if header in column.headings), None)
    if ours and _says_the_same(ours, frame[ours.name], _typed(table, extra, ours, decimal)):
        return None
    understood = (_BOOKED, *_UNDERSTOOD) if feed is BANK else _UNDERSTOOD
    for headers, values, meaning in understood:
        if re.fullmatch(headers, header):
            odd = cells.filter(~cells.str.contains(f"(?i)^({values})$"))
            if odd.is_empty():
                return None
            if not ours:
                return Objection(f"Not every row of this column is {meaning}.", odd)
    if ours and ours.name in table.headers:
        return Objection(
            f"Either this column or {table.headers[ours.name]!r} could be {ours.name}.", could_be=ours.name
        )
    is_a_start = _BEGUN.fullmatch(header) or (feed is BANK and _VALUE_DATE.fullmatch(header))
    if is_a_start and feed.dated_by:
        has_begun = _typed(table, extra, _DAY, decimal) <= frame[feed.dated_by].cast(pl.Date)
        odd = cells.filter(~has_begun.fill_null(False) & (amount != 0))
        return None if odd.is_empty() else Objection("Not every row has settled or started by its own date.", odd)
    why = "We do not know what this column means, and it may change what the rows do."
    if feed is POSITIONS and _OF_SHORTS.fullmatch(header) and cells.str.contains(r"\d\d").any():
        return Objection("This column seems to hold shorts, which would be left out.", holds_shorts=True)
    if cells.str.contains(r"^[-+($]*\d[\d,.]{2,}\)?$").any():
        why += f" If its figures count, put them in {feed.totalled[0]}, with their signs."
    return Objection(why)


def _objection_to_a_description(
    feed: Feed, table: Table, header: str, cells: pl.Series, amount: pl.Series
) -> Objection | None:
    if descriptive.is_market_value(header):
        odd = cells.filter(cells.str.contains(r"^\$?\s*[-−–(].*[1-9]|[1-9].*-$") & (amount > 0))
        if len(odd):
            return Objection(
                f"This value is negative where the {feed.totalled[0]} is positive, as if it were short.", odd
            )
    odd = descriptive.telling_cells(feed, header, cells, amount, may_be_movements(feed, table))
    if odd.is_empty():
        return None
    return Objection(f"This column says {odd[0][:60]!r}, so a row may not count as it is written.", odd)


def _numbers_the_rows(extra: Extra, table: Table) -> bool:
    """Tells whether this is a first column that counts the rows from 0 or 1, as a data frame's index does."""
    counts = extra.cells.cast(pl.Int64, strict=False)
    if extra.place or counts.has_nulls():
        return False
    counted_from = (counts - table.rows[ROW] + table.header_row + 1).unique()
    return counted_from.to_list() in ([0], [1])


def _typed(table: Table, extra: Extra, column: Column, decimal: str | None) -> pl.Series:
    """Returns the cells as they would be read in that column of ours. One that could not be is null."""
    alone = replace(table, rows=table.rows.select(ROW, extra.cells.alias(column.name)))
    return Reading(alone, decimal).frame([column])[column.name]


def _says_the_same(column: Column, ours: pl.Series, theirs: pl.Series) -> bool:
    """Tells whether a second header for one of our columns would give the same rows."""
    if column.kind is Kind.CODE:  # it may be another name for each
        pairs = pl.DataFrame({"ours": ours, "theirs": theirs}).unique()
        return pairs["ours"].n_unique() == pairs["theirs"].n_unique() == pairs.height
    if column.kind is Kind.AS_OF and (theirs.dt.time() == CLOSE).all():  # a date alone, beside a date and time
        return bool(theirs.dt.date().eq_missing(ours.dt.date()).all())
    return bool(theirs.eq_missing(ours).all())
