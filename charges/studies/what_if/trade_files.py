"""Reading a file of trades, for a what-if or for a batch of candidates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from charges.feeds.columns.answers import Answers
from charges.feeds.columns.judging import judge
from charges.feeds.definitions import POSITIONS, REPOS
from margin_admin.errors import Fault, listed, refuse_if
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.cells.values import AMBIGUOUS_NUMBER, Reading
from margin_admin.tables.columns import Column
from margin_admin.tables.formats.grid import Grid, open_grids
from margin_admin.tables.table import Table

_STATE_THE_MARK = AMBIGUOUS_NUMBER[1]
_OF_QUANTITIES = re.compile(r"(?i)quantity|qty|(?<![a-z])(par|face|shares|nominal|shorts?|sold)(?![a-z])")
_WRITE_IT_PLAINLY = "Write it with no thousands separator, in a comma-separated file."


def read_rows(
    content: bytes, file: str, allowance: Allowance, columns: Sequence[Column], table_in: Callable[[Grid], Table]
) -> tuple[pl.DataFrame, list[str]]:
    """Reads these columns from a file's first sheet. Returns the rows, and notes of what was skipped or guessed."""
    grid, *others = open_grids(content, file, allowance)
    reading = Reading(table_in(grid))
    rows = reading.frame(columns)
    refuse_if(map(_with_a_usable_remedy, reading.faults))
    refuse_if(_faults_of_extra_columns(reading.table, rows, columns))
    notes = reading.table.notes + reading.notes
    if others:
        notes.append(f"{file}: only its first sheet was read, and not {listed(each.sheet for each in others)}.")
    return rows, list(dict.fromkeys(notes))


def _faults_of_extra_columns(table: Table, rows: pl.DataFrame, columns: Sequence[Column]) -> list[Fault]:
    """Returns the faults of extra columns that contradict, void or scale the trades, or hold other quantities.

    A what-if moves no money and has nowhere to answer a question, so any other column is ignored with a note.
    """
    faults: list[Fault] = []
    for feed in (POSITIONS, REPOS):
        if feed.amount not in table.rows.columns:
            continue
        wrong, questions = judge(replace(feed, columns=tuple(columns)), table, rows, Answers(as_before=True))
        faults += wrong
        for question in questions:
            if _OF_QUANTITIES.search(question.column):
                why = f"This column may hold quantities, and only {table.headers[feed.amount]!r} is read."
                faults.append(replace(question, why=why, offers=()).fault)
    return list(dict.fromkeys(faults))


def _with_a_usable_remedy(fault: Fault) -> Fault:
    """The fault, with another remedy if it asks for the decimal mark, which a what-if has nowhere to state."""
    if fault.remedy == _STATE_THE_MARK:
        return replace(fault, remedy=_WRITE_IT_PLAINLY)
    return fault
