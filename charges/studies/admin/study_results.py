"""A study on its page: what it changed, and its results in tables that fit."""

from dataclasses import replace

from charges.engine.catalogue import LABELS, components_of
from charges.engine.inputs import CHECK, CYCLE
from charges.runs.pages import component_tree
from charges.studies.models import Study
from margin_admin.pages.blocks import Block, Link, Named, Table
from margin_admin.pages.links import url_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import differences
from parameters.versions import timeline

_MONEY_COLUMNS = 5  # the first columns of a comparison. The rest are percentages
_MOST_MEMBERS = 20


def what_was_changed(study: Study) -> Table:
    """A table of each parameter that differs between the study's two sides."""
    in_force = timeline(division=study.division).on(study.division, study.last)
    rows = []
    for version in in_force.versions:
        values = version.values
        sides = [study.question[side].get(values.key) for side in ("before", "after")]
        if any(sides) and not isinstance(values, Declaration):
            before, after = (_with(values, changes or {}) for changes in sides)
            rows += [(values.title, *difference) for difference in differences(before, after)]
    note = f"All other parameters are those in force on each day. Values in force are shown as of {study.last}."
    empty = "No parameter was changed."
    return Table("What was changed", ["Schedule", "Parameter", "Before", "After"], rows, empty, note)


def _with(values: Schedule, changes: dict[str, object]) -> Schedule:
    return type(values).model_validate(values.model_dump(mode="json") | changes)


def fitted_to_page(block: Block, study: Study, is_export: bool) -> list[Block]:
    """A block of results as the page shows it. A comparison is too wide, so its percentages get their own table."""
    if not isinstance(block, Table):
        return [block]
    if block.paged:
        rows = [[Link(Named(member), url_of(study, member=member)), *rest] for member, *rest in block.rows]
        block = replace(block, rows=rows)
    if block.title == "By component" and not is_export:
        block = _with_parts_indented(block, study.division)
    if is_export or len(block.columns) <= 2 * _MONEY_COLUMNS:
        return [block]
    narrow = [row[:_MONEY_COLUMNS] for row in block.rows]
    amounts = replace(block, columns=block.columns[:_MONEY_COLUMNS], rows=narrow)
    shown = block.rows[:_MOST_MEMBERS] if block.paged else block.rows
    shares = [[row[0], *row[_MONEY_COLUMNS:]] for row in shown]
    note = f"The {_MOST_MEMBERS} that change most. The workbook has them all." if len(shares) < len(block.rows) else ""
    columns = [block.columns[0], *block.columns[_MONEY_COLUMNS:]]
    return [amounts, Table(f"{block.title}, in percent", columns, shares, note=note)]


def _with_parts_indented(table: Table, division: str) -> Table:
    by_label = {row[0]: row[1:-1] for row in table.rows}
    of_checks = [(name, 0) for name in components_of(division, CHECK)]
    ordered = [*component_tree.in_order(components_of(division, CYCLE)), *of_checks, ("total", 0)]
    rows = [
        [component_tree.indented(LABELS[name], depth), *by_label[LABELS[name]]]
        for name, depth in ordered
        if LABELS[name] in by_label
    ]
    note = "The total is of the cycles, so it leaves out intraday charges."
    return replace(table, columns=table.columns[:-1], rows=rows, note=note)  # the indents stand for the last, the role
