"""A schedule's values on a page."""

from typing import Any

from margin_admin.editions import FIRST_EDITION
from margin_admin.pages.blocks import Block, Col, Figure, Link, Table
from margin_admin.pages.links import staff_url
from margin_admin.units import Unit, show
from parameters.editions import Step
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import Entry, differences, entries, fields_of, row_type, source
from parameters.schedules.files import edition_values


def opening_values(division: str, schedule: type[Schedule]) -> Schedule | None:
    """A schedule's values in the first edition, which are those that were filed; or None for a declaration."""
    shipped = edition_values(FIRST_EDITION).versions
    found = (v.values for v in shipped if v.division == division and type(v.values) is schedule)
    return next(found, None)


def source_of(entry: Entry, division: str, values: Schedule) -> str:
    """Where a value comes from, in words: a filing, a change from one, an illustration or staff."""
    if isinstance(values, Declaration):
        return "Entered by staff"
    return source(entry, opening_values(division, type(values)))


def value_blocks(division: str, values: Schedule, title: str, *, published_only: bool = False) -> list[Block]:
    """A schedule as tables: one of its single values, and one for each table in it. Staff also see the sources."""
    model = type(values)
    names = fields_of(model, published_only)
    tables = {name: row for name in names if (row := row_type(model, name))}
    labels = {model.about(name).label for name in names if name not in tables}
    singles = []
    for entry in entries(values, published_only):
        if entry.about.label in labels and entry.label.startswith(entry.about.label):
            for_staff = [] if published_only else [source_of(entry, division, values), entry.about.help or None]
            singles.append([entry.label, entry.text.removesuffix(" New York"), *for_staff])
    blocks: list[Block] = []
    if singles:
        staff_columns = [] if published_only else ["Source", "Note"]
        blocks.append(
            Table(title, ["Parameter", Col("Value", Unit.NUMBER), *staff_columns], singles, half=published_only)
        )
    for name, row in tables.items():
        columns = {column: row.about(column) for column in fields_of(row, published_only)}
        cells = [
            [_cell(Entry(column, getattr(each, column), about)) for column, about in columns.items()]
            for each in getattr(values, name)
        ]
        note = model.about(name).help
        if not published_only:
            note += f" {_column_sources(division, values, list(columns.values()))}"
        heading = f"{title}: {model.about(name).label.lower()}" if singles else title
        blocks.append(Table(heading, [Col(about.label, about.unit) for about in columns.values()], cells, note=note))
    return blocks


def _cell(entry: Entry) -> Any:
    return entry.text if isinstance(entry.value, str) else Figure(entry.value, entry.about.unit)


def _column_sources(division: str, values: Schedule, columns: list[Any]) -> str:
    sources: dict[str, dict[str, None]] = {}
    for entry in entries(values):
        if entry.about in columns:
            sources.setdefault(source_of(entry, division, values), {})[entry.about.label.lower()] = None
    return " ".join(f"{name}: {', '.join(labels)}." for name, labels in sources.items())


def difference_table(division: str, old: Schedule | None, new: Schedule) -> Table:
    """Each value that differs between two versions, with its source and whether it is published."""
    known = {entry.label: entry for values in (old, new) if values for entry in entries(values)}
    rows = [
        (label, was, now, source_of(known[label], division, new), known[label].about.published)
        for label, was, now in differences(old, new)
    ]
    return Table("What changes", ["Value", "Old", "New", "Source", "Published"], rows)


def edition_tables(edition: int, steps: list[Step], own_values: list[list[str]]) -> list[Block]:
    """What adopting an edition changes, and the desk's own values, which it leaves."""
    rows = []
    for step in steps:
        schedule = Link(f"{step.division} {step.wanted.title}", staff_url("schedule", step.division, step.wanted.key))
        notice = show(step.notice_days, Unit.BUSINESS_DAYS) if step.notice_days else "None"
        rows += [(schedule, *difference, notice) for difference in differences(step.old, step.wanted)]
    columns: list[str | Col] = ["Schedule", "Parameter", "This desk", f"Edition {edition}"]
    return [
        Table("The desk's own values, which stay", columns, own_values, "It has none."),
        Table("What it changes", [*columns, "Notice period"], rows, "Nothing."),
    ]
