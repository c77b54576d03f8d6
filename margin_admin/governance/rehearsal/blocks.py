"""A rehearsal as the blocks of a page: one sentence, and then the calls, requirements and deposits that change."""

from collections.abc import Sequence
from typing import Any

from margin_admin.governance.rehearsal.effects import Change, Effects, What
from margin_admin.governance.rehearsal.wording import CallChange, call_changes, in_full, rise
from margin_admin.pages.blocks import BAD, BUSY, PLAIN, WARN, Badge, Block, Col, Link, Note, Table, money, words
from margin_admin.pages.links import account_link, member_link, record_url

_SHOWN = 10
_BEFORE_AND_AFTER = (money("Before"), money("After"), money("Change"))
_LATER = {
    What.REQUIREMENT: ("Requirements", "The latest positions and prices, margined without this request and with it."),
    What.WORTH: ("Deposits", "What was pledged at the last cycle, valued without this request and with it."),
    What.SHORTFALL: ("Shortfalls", "What those deposits lack, in total or in cash or Treasuries."),
    What.NEXT_CHECK: ("Checks", "What a check of the latest positions and prices charges, without and with it."),
}


def outcome_blocks(effects: Effects, title: str = "If it is approved", every_row: str = "") -> list[Block]:
    """The outcome. Given the address of a page with `every_row`, long tables are cut short and link to it."""
    return [outcome_note(effects, title), *outcome_tables(effects, every_row)]


def outcome_note(effects: Effects, title: str) -> Note:
    """The outcome in a sentence, with whatever stands in its way."""
    lines = in_full(effects)
    if effects.faults or effects.obstacles:
        return Note(lines, BAD, title)
    return Note(lines, WARN if effects.changes or effects.notes else PLAIN, title)


def outcome_tables(effects: Effects, every_row: str = "") -> list[Block]:
    """A table for each kind of figure that changes, and for what the request replaces."""
    replaced = Table("What it replaces", ["Replaced"], [[line] for line in effects.replaces])
    calls = _calls_table(call_changes(effects))
    at_once = [calls, _requirements_table(effects), _deposits_table(effects), _next_check_table(effects)]
    tables = [*at_once, *_later_tables(effects), replaced]
    for table in tables:
        if every_row and len(table.rows) > _SHOWN:
            table.more = Link(f"All {len(table.rows):,} rows", every_row)
            table.rows = table.rows[:_SHOWN]
    return [table for table in tables if table.rows]


def _at_once(effects: Effects, what: What) -> list[Change]:
    return [change for change in effects.of(what) if not change.when]


def _requirements_table(effects: Effects) -> Table:
    note = "Each account's requirement at its last cycle, without intraday charges."
    return _accounts_table("Requirements that change", _at_once(effects, What.REQUIREMENT), note)


def _next_check_table(effects: Effects) -> Table:
    note = "What a check would charge just now, without this request and with it. Its calls would start in review."
    return _accounts_table("The next check", _at_once(effects, What.NEXT_CHECK), note)


def _later_tables(effects: Effects) -> list[Table]:
    tables = []
    for when in sorted({change.when for change in effects.changes if change.when}):
        for what, (title, note) in _LATER.items():
            changes = [change for change in effects.of(what) if change.when == when]
            tables.append(_accounts_table(f"{title} from {when}", changes, note))
    return tables


def _accounts_table(title: str, changes: list[Change], note: str) -> Table:
    largest_first = sorted(changes, key=lambda change: -abs(rise(change)))
    rows = [[*_holder(change), change.before, change.after, rise(change)] for change in largest_first]
    return Table(title, ["Account", "Member", *_BEFORE_AND_AFTER], rows, note=note, total=_total(rows, 2))


def _calls_table(calls: list[CallChange]) -> Table:
    """It has columns for amounts and for deadlines only where some change."""
    columns: list[str | Col] = ["Call", "Member", "What happens"]
    rows: list[list[Any]] = [[_call_link(each), member_link(each.call.member), _what_happens(each)] for each in calls]
    if any(map(_deadline, calls)):
        columns.append("New deadline")
        for row, each in zip(rows, calls, strict=True):
            row.append(_deadline(each))
    total = None
    if any(What.CALL in each.changes for each in calls):
        for row, each in zip(rows, calls, strict=True):
            owed = each.changes.get(What.CALL)
            row += [owed.before, owed.after, each.owed] if owed else [None, None, None]
        total = _total(rows, len(columns))
        columns += [money("Owed before"), money("Owed after"), money("Change")]
    return Table("Calls that change", columns, rows, total=total)


def _call_link(each: CallChange) -> str | Link:
    return each.call.subject if each.is_new else Link(each.call.subject, record_url("calls_call", each.call.key))


def _what_happens(call: CallChange) -> list[Badge]:
    status = call.changes.get(What.STATUS)
    if call.is_new:
        return [Badge("Raised, in review" if status and status.after == "review" else "Raised", BAD)]
    found = []
    if call.asked > 0:
        found.append(Badge("Increased", BAD))
    if call.paid < 0 < call.owed:
        found.append(Badge("Owed again", BAD))
    if status and status.after not in ("review", "notified"):
        found.append(Badge(str(status.after).capitalize(), WARN))
    elif call.asked < 0:
        found.append(Badge("Lowered", WARN))
    elif call.paid > 0:
        found.append(Badge("Part paid", WARN))
    if call.is_sent:
        found.append(Badge("Sent", BUSY))
    if call.has_a_moved_deadline:
        found.append(Badge("Deadline moved", WARN))
    return found


def _deadline(call: CallChange) -> Any:
    deadline = call.changes.get(What.DEADLINE)
    if deadline and call.has_a_moved_deadline:
        return f"{words(deadline.after)}, in place of {words(deadline.before)}"
    return deadline and deadline.after


def _deposits_table(effects: Effects) -> Table:
    changes = sorted(effects.of(What.HELD) + effects.of(What.SET_ASIDE), key=lambda change: -abs(rise(change)))
    rows = []
    for change in changes:
        figure = "Held" if change.what == What.HELD else "Set aside"
        rows.append([*_holder(change), figure, change.before, change.after, rise(change)])
    return Table("Deposits that change", ["Account", "Member", "Figure", *_BEFORE_AND_AFTER], rows)


def _holder(change: Change) -> tuple[Link, Link | None]:
    return account_link(change.account), member_link(change.member)


def _total(rows: Sequence[Sequence[Any]], first: int) -> list[Any] | None:
    """The sum over every row of each column from the place `first`. None for a single row."""
    if len(rows) < 2:
        return None
    amounts = zip(*(row[first:] for row in rows), strict=True)
    return [f"Total of {len(rows):,}", *[""] * (first - 1), *(sum(filter(None, column)) for column in amounts)]
