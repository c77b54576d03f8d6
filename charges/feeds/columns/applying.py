"""Answers applied to one sheet: which header is read as ours, which rows are taken, and which answers fitted."""

from dataclasses import dataclass, field, replace

import polars as pl

from charges.feeds.columns.answers import Answers, column_key, value_key
from charges.feeds.columns.questions import Layout, Remembered
from charges.feeds.feed import Feed
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables.formats.grid import Grid
from margin_admin.tables.formats.text import INVISIBLE, heading
from margin_admin.tables.table import Table, find_header, match
from margin_admin.words import counted


@dataclass(frozen=True)
class Standing:
    """The answers that do not come with a file: those of a `columns.toml`, and a desk's."""

    by_feed: dict[str, Answers] = field(default_factory=dict)  # under "", those for every feed
    remembered: Remembered | None = None

    def answers_for(self, given: Answers, feed: Feed | None, grid: Grid) -> Answers:
        """Returns all the answers for a sheet of this feed. Of two about one column, the nearer to hand holds."""
        in_file = self.by_feed.get("", Answers())
        if not feed:
            return given.over(in_file)
        answers = given.over(self.by_feed.get(feed.name, Answers()).over(in_file))
        if self.remembered:
            at, _ = find_header(with_headers_chosen(grid, answers, feed), feed.columns)
            answers = answers.over(self.remembered(feed.name, grid.header_at(at)) or Answers())
        return answers


def with_headers_chosen(grid: Grid, answers: Answers, feed: Feed | None) -> Grid:
    """Returns the grid, marked with the headers that the answers take as ours, ignore, or pick the rows by."""
    if not answers:
        return grid
    chosen = tuple((heading(ours), heading(theirs)) for ours, theirs in answers.renamed)
    # An answer is given for a whole book, and to ignore a position's Price must not change which column prices it.
    if not feed or not feed.totalled:
        return replace(grid, chosen=chosen)
    picking = frozenset(heading(column) for column, _ in answers.only)
    return replace(grid, chosen=chosen, ignored=frozenset(map(heading, answers.ignore)), picking=picking)


def fitting(answers: Answers, feed: Feed, table: Table) -> Answers:
    """Returns those of the answers that are about a column of this table."""
    extras = {column_key(extra.label) for extra in table.extras}
    read = {heading(ours): heading(theirs) for ours, theirs in table.headers.items()}
    can_pick = extras | set(read.values()) if feed.totalled else set()
    return Answers(
        tuple(column for column in answers.ignore if column_key(column) in extras),
        tuple(pick for pick in answers.only if column_key(pick[0]) in can_pick),
        tuple((ours, theirs) for ours, theirs in answers.renamed if read.get(heading(ours)) == heading(theirs)),
        answers.as_before and bool(feed.totalled),
    )


def answered_columns(answers: Answers, feed: Feed, table: Table) -> set[str]:
    """Returns the keys of the columns that need no question. Choosing a header answers for the one it replaces."""
    unaided = match(table.header, feed.columns)
    chosen = {heading(ours) for ours, _ in answers.renamed}
    replaced = {column_key(table.header[place]) for name, place in unaided.items() if heading(name) in chosen}
    return answers.columns | replaced


def picking_cells(answers: Answers, table: Table) -> dict[str, pl.Series]:
    """Returns the trimmed cells of each column that `only` names, by its header."""
    if not answers.only:
        return {}
    cells_by_key = {heading(header): (header, table.rows[name]) for name, header in table.headers.items()}
    cells_by_key |= {column_key(extra.label): (extra.label, extra.cells) for extra in reversed(table.extras)}
    picked = dict(cells_by_key[column_key(column)] for column, _ in answers.only)
    return {label: cells.str.strip_chars(INVISIBLE).fill_null("") for label, cells in picked.items()}


def rows_taken(answers: Answers, table: Table) -> tuple[pl.Series, dict[str, tuple[str, ...]]]:
    """Returns which rows `only` takes, and each of its columns' values. Refuses a file of which it takes none."""
    taken = pl.repeat(True, table.rows.height, eager=True)
    seen: dict[str, tuple[str, ...]] = {}
    for label, texts in picking_cells(answers, table).items():
        key = column_key(label)
        cells = texts.str.to_lowercase()
        taken &= cells.is_in([value_key(value) for column, value in answers.only if column_key(column) == key])
        seen[label] = tuple(cells.unique().sort())
    if len(taken) and not taken.any():
        held = "; ".join(f"{label} holds {listed(map(repr, values), 6)}" for label, values in seen.items())
        problem = f"{Answers(only=answers.only)} matches no row: {held}."
        raise Refusal(Fault(problem, table.file, remedy="Correct the answer, or leave the file out."))
    return taken, seen


def notes_on(layout: Layout, taken: pl.DataFrame, left_out: pl.DataFrame, feed: Feed) -> list[str]:
    """Returns a note of each header that was read as ours, and one of the rows that were left out."""
    notes = [f"{layout.file}: read {theirs} as {ours}, as answered." for ours, theirs in layout.answers.renamed]
    if layout.answers.only:
        amount = f"{left_out[feed.totalled[0]].sum():,.2f}".removesuffix(".00")
        note = (
            f"{layout.file}: {Answers(only=layout.answers.only)} took {counted(taken.height, 'row')}, "
            f"and left out {counted(left_out.height, 'row')} ({feed.totalled[0]} {amount})."
        )
        if "account" in feed.names and (gone := _accounts(left_out) - _accounts(taken)):
            note += f" It leaves no row of {listed(sorted(gone))}."
        notes.append(note)
    return notes


def _accounts(rows: pl.DataFrame) -> set[str]:
    return set(rows["account"].unique().drop_nulls())
