"""The one reader, for the commands, the upload page and the API: from a file's bytes to its feeds' rows."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import combinations

import polars as pl

from charges.feeds.columns import applying, shorts
from charges.feeds.columns.answers import Answers
from charges.feeds.columns.applying import Standing
from charges.feeds.columns.judging import judge
from charges.feeds.columns.questions import Layout, Question
from charges.feeds.columns.tallies import tally_of
from charges.feeds.definitions import BANK_FEEDS, CONTROLS, DEPOSITS, FEEDS, PRICES, Feed
from charges.feeds.proof.amounts import as_written
from charges.feeds.proof.pages import missing_pages
from charges.feeds.proof.sent_twice import under_a_repeated_header
from charges.feeds.proof.totals import check_totals
from charges.feeds.publishers import LAYOUTS
from charges.feeds.readers import misleading_columns, unread_sheets
from charges.feeds.sources import Source, feed_named
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.cells.date_order import in_order_near
from margin_admin.tables.cells.dates import moment_within
from margin_admin.tables.cells.values import NO_FIGURE, Reading
from margin_admin.tables.faults import FILE
from margin_admin.tables.formats.grid import ROW, Grid, open_grids
from margin_admin.tables.formats.text import INVISIBLE, heading
from margin_admin.tables.table import TIME, Table, date_with_time, find_header, table_of

_BY_NAME_ONLY = ("real_yields", "collateral", "dividends")  # files of yields, positions and prices have their columns
_OF_HOLDINGS = re.compile(r"(?i)holding|basket|constituent|weight|alloc|\bshares\b|quantity|market.?value|assets")
_DATING = re.compile(r"(?i)\b(as.?(of|at)|prices for|(business|position|valuation|price) date)\b.*")


@dataclass(frozen=True)
class Rows:
    """What one file holds of one feed, with the file and row that each came from."""

    feed: Feed
    file: str
    frame: pl.DataFrame
    stated: frozenset[str]  # the columns that the file has
    layout: Layout
    left_out: pl.DataFrame  # like `frame`: the rows that `--only` did not take, whose cells may be null unremarked
    notes: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)  # of its cells, each of which is null in the frame
    is_guessed: bool = False  # nothing but its shape says that it holds prices
    questions: list[Question] = field(default_factory=list)  # each is among the faults too
    agreed: frozenset[str] = frozenset()  # which of its own counts and totals it has, and agrees with
    in_full: dict[float, Decimal] = field(default_factory=dict)  # a control's totals, whose cents a float may lose

    @property
    def as_sent(self) -> pl.DataFrame:
        """All the rows that the sender sent, and so counted."""
        return pl.concat([self.frame, self.left_out])


_Tables = list[tuple[Feed, Table, Answers]]


def read(source: Source, standing: Standing | None = None, allowance: Allowance | None = None) -> list[Rows]:
    """Returns a file's rows for each feed that it holds, or refuses a file that holds none.

    Faults in cells come back with the rows, so that checking can go on.
    """
    grids = open_grids(source.content, source.name, allowance, hidden_too=True)
    standing = standing or Standing()
    if len(grids) == 1:
        tables = _tables_of_sheet(grids[0], source, standing)
    else:
        tables = _tables_of_workbook(grids, source, standing)
    return [_rows_of_table(feed, table, source, answers) for feed, table, answers in tables]


def read_camt(sources: list[Source]) -> list[Rows]:
    """Returns the rows of a delivery's camt files, or refuses them."""
    from charges.feeds.bank.camt.tables import tables_of  # only now, so that other commands do not load lxml

    files = []
    for feed, table in tables_of(sources):
        reading = Reading(table)
        frame = reading.frame(feed.columns)
        if feed.completed:
            frame = feed.completed(frame)
        layout = Layout(table.file, feed.name, (), Answers(), {}, 0)
        stated = frozenset(feed.names)
        files.append(Rows(feed, table.file, frame, stated, layout, frame.clear(), table.notes, reading.faults))
    return files


def _tables_of_workbook(grids: list[Grid], source: Source, standing: Standing) -> _Tables:
    """Returns the tables of every visible sheet that holds a feed, with a note of the other sheets."""
    readable = {}
    first_refusal = None
    for grid in grids:
        if grid.is_hidden:
            continue
        try:
            readable[grid.sheet] = _tables_of_sheet(grid, source, standing)
        except Refusal as refusal:
            if _is_meant_as_a_feed(grid, source):
                raise
            first_refusal = first_refusal or refusal
    if not readable:
        raise first_refusal or Refusal(Fault("The workbook is empty.", source.name))
    tables = [each for found in readable.values() for each in found]
    feeds_by_sheet = [{feed.name for feed, _, _ in found} for found in readable.values()]
    if any(one & another for one, another in combinations(feeds_by_sheet, 2)):
        problem = f"Several sheets hold the same feed: {listed(readable)}."
        raise Refusal(Fault(problem, source.name, remedy="Keep one, or save each as its own file."))
    if others := [grid for grid in grids if grid.sheet not in readable]:
        were_read = [(feed, table) for feed, table, _ in tables]
        refuse_if(filter(None, (unread_sheets.fault_of(grid, source, were_read) for grid in others)))
        _, first_table = were_read[0]
        first_table.notes.append(f"{source.name}: ignored the sheets {listed(grid.sheet for grid in others)}.")
    return tables


def _is_meant_as_a_feed(grid: Grid, source: Source) -> bool:
    """Tells whether a sheet's name or header is a feed's, so that it must not be passed over for having a fault."""
    if source.feed:
        return len(find_header(grid, FEEDS[source.feed].columns)[1]) > 2
    return bool(feed_named(grid.sheet)) or any(len(find_header(grid, f.columns)[1]) > 2 for f in FEEDS.values())


def _tables_of_sheet(grid: Grid, source: Source, standing: Standing) -> _Tables:
    """Returns a sheet's tables: by a publisher's layout if one fits, or else by the feed's own columns."""
    said = feed_named(grid.sheet)
    if said != CONTROLS.name:  # a sheet of them may be in a workbook that is named for the rows
        said = source.feed or said
    if said in BANK_FEEDS and not source.hints.feed:  # bank_statements.csv may list entries, or bank_cash.csv deposits
        said = _only_feed_that_fits(grid, preferring=BANK_FEEDS) or said
    named = FEEDS[said] if said else None
    answers = standing.answers_for(source.hints.answers, named, grid)
    marked = applying.with_headers_chosen(grid, answers, named)
    for layout in LAYOUTS:
        if found := layout(marked, source):
            return [(feed, table, answers) for feed, table in found]
    feed = named or FEEDS[_feed_by_columns(marked)]
    if not named:
        answers = standing.answers_for(source.hints.answers, feed, grid)
        marked = applying.with_headers_chosen(grid, answers, feed)
    if feed is PRICES and not said:
        _refuse_holdings_as_prices(marked, source)
    table = table_of(marked, shorts.columns_to_read(feed, answers), supplied=[feed.dated_by], strict=not feed.any_of)
    if feed.any_of and len(table.headers) < 2:
        raise Refusal(replace(feed.any_of, file=grid.file))
    return [(feed, table, answers)]


def _refuse_holdings_as_prices(grid: Grid, source: Source) -> None:
    """Refuses a list of holdings, which has tickers and prices too, but nobody's closes."""
    header = grid.head[find_header(grid, PRICES.columns)[0]]
    if source.hints.fund or _OF_HOLDINGS.search(" ".join([source.name, *header])):
        remedy = "For a fund's basket, name the column of weights Weight. For prices, give --feed prices."
        raise Refusal(Fault("It looks like holdings, but no column of it is a weight.", grid.file, remedy=remedy))


def _only_feed_that_fits(grid: Grid, preferring: Collection[str] = ()) -> str | None:
    """Returns the feed of which the header has the most columns, if it has all that are required and there is one."""
    fits = {}
    passed_over = list(_BY_NAME_ONLY)
    for feed in FEEDS.values():
        if feed.name in passed_over:
            continue
        found = find_header(grid, feed.columns)[1]
        if len(found) > 1 and all(c.name in found for c in feed.columns if c.required and c.name != feed.dated_by):
            fits[feed.name] = (feed.name in preferring, len(found))
            if feed is DEPOSITS and feed.dated_by in found and not preferring:
                passed_over += BANK_FEEDS  # a balance may well have the bank's reference beside it
    best = [name for name, count in fits.items() if count == max(fits.values())]
    return best[0] if len(best) == 1 else None


def _feed_by_columns(grid: Grid) -> str:
    feed = _only_feed_that_fits(grid)
    if not feed:
        remedy = (
            f"Start its name with one of {listed(FEEDS, len(FEEDS))}; or give --feed, or choose on the upload form."
        )
        raise Refusal(Fault("Neither its name nor its columns say which feed it is.", grid.file, remedy=remedy))
    return feed


def _rows_of_table(feed: Feed, table: Table, source: Source, answers: Answers) -> Rows:
    """Reads a table's cells as the feed's columns, and finds the faults that show within one file."""
    notes = list(table.notes)
    if table.rows.is_empty():
        _refuse_if_rows_are_needed(feed, table)
        notes.append(f"{table.file} has a header and no rows.")
    if feed.dated_by and feed.dated_by not in table.rows.columns:
        notes.append(_add_dates(feed, table, source))
    notes += _skip_the_unpublished(feed, table)

    answers = applying.fitting(answers, feed, table)
    table.rows = shorts.with_zero_longs(table.rows)
    taken, seen = applying.rows_taken(answers, table)
    reading = Reading(
        table,
        source.hints.decimal,
        counted=taken,
        named_day=source.named_day if feed.dated_by else None,
        is_money_held=feed.pays_calls,
    )
    columns = shorts.columns_to_read(feed, answers)
    as_sent = shorts.netted(reading.frame(columns, excused=shorts.is_flat(feed, columns)))
    frame = as_sent.filter(taken)
    left_out = as_sent.filter(~taken).select(ROW, FILE, *feed.names)
    table_taken = table.taking(taken) if answers.only else table

    faults, questions = judge(feed, table_taken, frame, answers, source.hints.decimal)
    faults = reading.faults + faults
    for find_faults in feed.file_checks:
        faults += find_faults(frame, table_taken)
    faults += under_a_repeated_header(feed, frame, table_taken)
    faults += missing_pages(feed, table.outline)
    own_totals = check_totals(feed, None if reading.faults else table.outline, source.hints.decimal)
    faults += own_totals.faults
    layout = Layout(table.file, feed.name, table.header, answers, seen, left_out.height)
    if answers and feed.totalled:
        layout = replace(layout, tally=tally_of(feed, as_sent, taken, applying.picking_cells(answers, table)))
    if answers.as_before:
        layout = replace(layout, unasked=tuple(questions))
        questions = []
    faults += [question.fault for question in questions]

    notes += reading.notes + applying.notes_on(layout, frame, left_out, feed)
    for find_notes in feed.file_notes:
        notes += find_notes(table)
    if table.adds_up and not faults:
        frame = frame.group_by(feed.key, maintain_order=True).agg(pl.col(ROW, FILE).first(), pl.col("weight").sum())
    stated = frozenset(table.rows.columns) & set(feed.names)
    frame = frame.select(ROW, FILE, *feed.names)
    if feed.completed:
        frame = feed.completed(frame)
    rows = Rows(feed, table.file, frame, stated, layout, left_out, notes, faults, table.is_guessed, questions)
    return replace(rows, agreed=frozenset(own_totals.agreed), in_full=_totals_in_full(feed, frame, table_taken))


def _totals_in_full(feed: Feed, frame: pl.DataFrame, table: Table) -> dict[float, Decimal]:
    if feed is not CONTROLS or "total" not in table.rows.columns:
        return {}
    both = zip(frame["total"], table.rows["total"], strict=True)
    return {value: as_written(text, value) for value, text in both if value is not None}


def _refuse_if_rows_are_needed(feed: Feed, table: Table) -> None:
    if feed.never_empty or table.adds_up:
        remedy = "To empty a portfolio, send one row of amount 0." if feed.amount else "Check the export that made it."
        raise Refusal(Fault("The file is empty: it has a header and no rows.", table.file, remedy=remedy))


def _add_dates(feed: Feed, table: Table, source: Source) -> str:
    """Gives a table the date column that it lacks, and returns a note that says so."""
    as_of = _date_from_outside(feed, table, source)
    refuse_if(misleading_columns.other_dates(feed, table, str(as_of.day)))
    when = pl.lit(str(as_of))
    label = as_of.label
    time_columns = [name for name in TIME.headings if name in table.extra]
    if feed.is_timed and time_columns:
        when = date_with_time(pl.lit(str(as_of.day)), pl.lit(table.extra[time_columns[0]]))
        table.extras = [extra for extra in table.extras if heading(extra.header) != time_columns[0]]
        label = f"{as_of.day}, at their times"
    table.rows = table.rows.with_columns(when.alias(feed.dated_by))
    return f"{table.file}: its rows have no date, and were taken as of {label}."


def _skip_the_unpublished(feed: Feed, table: Table) -> list[str]:
    """Drops the rows of days with no figure, and returns a note of them. A blank price stays, to be refused."""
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
    kept = table.taking(~blank)
    table.rows, table.extras = kept.rows, kept.extras
    return [f"{table.file}: skipped as having no {column}: row {listed(skipped)}."]


def _date_from_outside(feed: Feed, table: Table, source: Source) -> AsOf:
    """Returns the date of rows that have none: a title's, or else the one that the sender or the name gives."""
    datings = (found[0] for title in table.titles if (found := _DATING.search(title)))
    if day := source.named_day:
        datings = (in_order_near(dating, day) for dating in datings)
    titled = next(filter(None, map(moment_within, datings)), None)
    given = source.as_of
    if titled and given and given.day == titled.day and (titled.is_close or source.hints.as_of):
        return given  # they agree on the day, and this may add the time
    if found_date := titled or given:
        return found_date
    problem = f"The column {feed.dated_by} is missing, and nothing else gives the date."
    remedy = "Add the column, put the date in the file's name, or give it with --date or on the upload form."
    raise Refusal(Fault(problem, table.file, remedy=remedy))
