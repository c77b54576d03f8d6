"""The one reader, for the commands, the upload page and the API: from a file's bytes to its feeds' rows."""

import re
from dataclasses import dataclass, field, replace

import polars as pl

from charges.feeds.checks import plausibility
from charges.feeds.definitions import FEEDS, PRICES, Feed
from charges.feeds.publishers import LAYOUTS
from charges.feeds.readers import misleading_titles
from charges.feeds.sources import Source, feed_named
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.tables.cells.dates import moment_within
from margin_admin.tables.cells.values import NO_FIGURE, Reading
from margin_admin.tables.faults import FILE
from margin_admin.tables.formats.grid import ROW, Grid, open_grids
from margin_admin.tables.formats.text import INVISIBLE
from margin_admin.tables.table import TIME, Table, find_header, joined, table_of

_BY_NAME_ONLY = ("real_yields", "collateral")  # their columns are among those of yields, and of positions
_OF_HOLDINGS = re.compile(r"(?i)holding|basket|constituent|weight|alloc|\bshares\b|quantity|market.?value|assets")
_DATING = re.compile(r"(?i)\b(as.?(of|at)|prices for|(business|position|valuation|price) date)\b.*")


@dataclass(frozen=True)
class Rows:
    """What one file holds of one feed, with the file and row that each came from."""

    feed: Feed
    file: str
    frame: pl.DataFrame
    stated: frozenset[str]  # the columns that the file has
    notes: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)  # of its cells, each of which is null in the frame
    is_guessed: bool = False


def read(source: Source) -> list[Rows]:
    """Refuses a file that is no table of a feed. Faults in cells are returned, so that checking can go on."""
    grids = open_grids(source.content, source.name)
    return [_rows(feed, table, source) for feed, table in _tables(grids, source)]


def _tables(grids: list[Grid], source: Source) -> list[tuple[Feed, Table]]:
    if len(grids) == 1:
        return _tables_of(grids[0], source)
    readable, first_refusal = {}, None
    for grid in grids:
        try:
            readable[grid.sheet] = _tables_of(grid, source)
        except Refusal as refusal:
            if _is_meant_as_a_feed(grid, source):
                raise
            first_refusal = first_refusal or refusal
    if not readable:
        raise first_refusal or Refusal(Fault("The workbook is empty.", source.name))
    tables = [each for found in readable.values() for each in found]
    held = [name for found in readable.values() for name in {feed.name for feed, _ in found}]
    if len(set(held)) < len(held):
        problem = f"Several sheets hold the same feed: {listed(readable)}."
        raise Refusal(Fault(problem, source.name, remedy="Keep one, or save each as its own file."))
    if others := [grid.sheet for grid in grids if grid.sheet not in readable]:
        tables[0][1].notes.append(f"{source.name}: ignored the sheets {listed(others)}.")
    return tables


def _is_meant_as_a_feed(grid: Grid, source: Source) -> bool:
    """Such a sheet must not be passed over for having a fault."""
    if source.feed:
        return len(find_header(grid, FEEDS[source.feed].columns)[1]) > 2
    return bool(feed_named(grid.sheet)) or any(len(find_header(grid, f.columns)[1]) > 2 for f in FEEDS.values())


def _tables_of(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    for layout in LAYOUTS:
        if found := layout(grid, source):
            return found
    said = source.feed or feed_named(grid.sheet)
    feed = FEEDS[said or _feed_by_columns(grid)]
    if feed is PRICES and not said:
        _refuse_holdings_as_prices(grid, source)
    table = table_of(grid, feed.columns, supplied=[feed.dated_by], strict=not feed.any_of)
    if feed.any_of and len(table.headers) < 2:
        raise Refusal(replace(feed.any_of, file=grid.file))
    return [(feed, table)]


def _refuse_holdings_as_prices(grid: Grid, source: Source) -> None:
    """A list of holdings has tickers and prices too, but they are nobody's closes."""
    header = grid.head[find_header(grid, PRICES.columns)[0]]
    if source.hints.fund or _OF_HOLDINGS.search(" ".join([source.name, *header])):
        remedy = "For a fund's basket, name the column of weights Weight. For prices, give --feed prices."
        raise Refusal(Fault("It looks like holdings, but no column of it is a weight.", grid.file, remedy=remedy))


def _feed_by_columns(grid: Grid) -> str:
    fits = {}
    for feed in FEEDS.values():
        if feed.name in _BY_NAME_ONLY:
            continue
        found = find_header(grid, feed.columns)[1]
        if len(found) > 1 and all(c.name in found for c in feed.columns if c.required and c.name != feed.dated_by):
            fits[feed.name] = len(found)
    best = [name for name, count in fits.items() if count == max(fits.values())]
    if len(best) != 1:
        remedy = f"Start its name with one of {listed(FEEDS, 20)}; or give --feed, or choose on the upload form."
        raise Refusal(Fault("Neither its name nor its columns say which feed it is.", grid.file, remedy=remedy))
    return best[0]


def _rows(feed: Feed, table: Table, source: Source) -> Rows:
    notes = list(table.notes)
    if table.rows.is_empty():
        if feed.never_empty or table.adds_up:
            remedy = (
                "For an empty snapshot, send one row of amount 0." if feed.amount else "Check the export that made it."
            )
            raise Refusal(Fault("The file is empty: it has a header and no rows.", table.file, remedy=remedy))
        notes.append(f"{table.file} has a header and no rows.")
    if feed.dated_by and feed.dated_by not in table.rows.columns:
        as_of = _date_from_outside(feed, table, source)
        refuse_if(misleading_titles.other_dates(feed, table, str(as_of.day)))
        when = pl.lit(str(as_of))
        label = as_of.label
        if feed.dated_by == "as_of" and (timed := [name for name in TIME.headings if name in table.extra]):
            when = joined(pl.lit(str(as_of.day)), pl.lit(table.extra[timed[0]]))
            label = f"{as_of.day}, at their times"
        table.rows = table.rows.with_columns(when.alias(feed.dated_by))
        notes.append(f"{table.file}: its rows have no date, and were taken as of {label}.")
    notes += _skip_the_unpublished(feed, table)
    reading = Reading(table, source.hints.decimal)
    frame = reading.frame(feed.columns, excused=pl.col(feed.amount) == 0 if feed.amount else None)
    faults = reading.faults + plausibility.faults(feed, frame, table)
    if table.adds_up and not faults:
        frame = frame.group_by(feed.key, maintain_order=True).agg(pl.col(ROW, FILE).first(), pl.col("weight").sum())
    stated = frozenset(table.rows.columns) & set(feed.names)
    return Rows(
        feed,
        table.file,
        frame.select(ROW, FILE, *feed.names),
        stated,
        notes + reading.notes + plausibility.notes(feed, table),
        faults,
        table.is_guessed,
    )


def _skip_the_unpublished(feed: Feed, table: Table) -> list[str]:
    """A blank price may be a slip, and is refused; Bloomberg's word that there is none is not."""
    column = feed.unpublished or "price"
    if column not in table.rows.columns:
        return []
    cells = table.rows[column]
    if feed.unpublished:
        blank = cells.str.strip_chars(INVISIBLE).str.to_lowercase().is_in([*NO_FIGURE, "."]).fill_null(True)
    else:
        blank = (cells == "#N/A N/A").fill_null(False)
    if not blank.any() or blank.all():
        return []
    skipped = table.rows[ROW].filter(blank)
    table.rows = table.rows.filter(~blank)
    table.extra = {name: extra.filter(~blank) for name, extra in table.extra.items()}
    return [f"{table.file}: skipped as having no {column}: row {listed(skipped)}."]


def _date_from_outside(feed: Feed, table: Table, source: Source) -> AsOf:
    """A title's date is the file's own, so it holds against one that was given for the whole delivery."""
    datings = (found[0] for title in table.titles if (found := _DATING.search(title)))
    titled = next(filter(None, map(moment_within, datings)), None)
    given = source.as_of
    if titled and given and given.day == titled.day and (titled.is_close or source.hints.as_of):
        return given  # they agree on the day, and this may add the time
    if found_date := titled or given:
        return found_date
    remedy = "Add the column, put the date in the file's name, or give it with --date or on the upload form."
    raise Refusal(
        Fault(f"The column {feed.dated_by} is missing, and nothing else gives the date.", table.file, remedy=remedy)
    )
