"""A schedule's values on a page."""

from typing import Any

from margin_admin.pages.blocks import Block, Col, Figure, Table
from margin_admin.units import Unit
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import Entry, differences, entries, fields_of, row_type, source
from parameters.schedules.files import opening


def opening_values(division: str, schedule: type[Schedule]) -> Schedule | None:
    found = (v.values for v in opening().versions if v.division == division and type(v.values) is schedule)
    return next(found, None)


def source_of(entry: Entry, division: str, values: Schedule) -> str:
    return (
        "Entered by staff" if isinstance(values, Declaration) else source(entry, opening_values(division, type(values)))
    )


def value_blocks(division: str, values: Schedule, title: str, *, published_only: bool = False) -> list[Block]:
    """Single values in one table, and each table of rows by itself. Staff also see where each value comes from."""
    model = type(values)
    names = fields_of(model, published_only)
    tables = {name: row for name in names if (row := row_type(model, name))}
    labels = {model.about(name).label for name in names if name not in tables}
    single = [
        e for e in entries(values, published_only) if e.about.label in labels and e.label.startswith(e.about.label)
    ]
    blocks: list[Block] = []
    if single:
        rows: list[list[Any]] = [
            [e.label, e.text.removesuffix(" New York")]
            + ([source_of(e, division, values), e.about.help or None] if not published_only else [])
            for e in single
        ]
        blocks.append(
            Table(
                title,
                ["Parameter", Col("Value", Unit.NUMBER), *(["Source", "Note"] if not published_only else [])],
                rows,
                half=published_only,
            )
        )
    for name, row in tables.items():
        columns = {column: row.about(column) for column in fields_of(row, published_only)}
        cells = [
            [_cell(Entry(column, getattr(each, column), about)) for column, about in columns.items()]
            for each in getattr(values, name)
        ]
        note = model.about(name).help + (
            "" if published_only else f" {_column_sources(division, values, list(columns.values()))}"
        )
        heading = f"{title}: {model.about(name).label.lower()}" if single else title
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
    known = {entry.label: entry for values in (old, new) if values for entry in entries(values)}
    rows = [
        (label, was, now, source_of(known[label], division, new), known[label].about.published)
        for label, was, now in differences(old, new)
    ]
    return Table("What changes", ["Value", "Old", "New", "Source", "Published"], rows)
