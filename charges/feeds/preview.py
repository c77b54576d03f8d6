"""What was understood of a delivery, as tables that a person can check against the file."""

import datetime as dt
from typing import Any

import polars as pl

from charges.feeds.definitions import FEEDS, Feed
from charges.feeds.examining import Examined
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import Col, Table, number
from margin_admin.pages.saved import saved
from margin_admin.tables.columns import NUMERIC
from margin_admin.units import Unit, show

_SAMPLE, _MOST_CHANGES = 8, 50


def preview(examined: Examined) -> list[dict[str, Any]]:
    tables = []
    for name in FEEDS:
        feed, parts = FEEDS[name], [part for part in examined.parts if part.feed == name]
        if name in examined.changed:
            new, old = examined.changed[name], getattr(examined.book.reference, name)
        elif parts:
            new = pl.concat([part.load() for part in parts])
            old = (
                examined.book.between(name, min(p.first for p in parts), max(p.last for p in parts))
                if feed.key
                else feed.empty
            )
        else:
            continue
        span = f", from {min(p.first for p in parts).label} to {max(p.last for p in parts).label}" if parts else ""
        columns = [
            Col(_label(column.name), Unit.NUMBER if column.kind in NUMERIC else Unit.TEXT) for column in feed.columns
        ]
        rows = [[_cell(value) for value in row] for row in new.head(_SAMPLE).iter_rows()]
        note = f"{new.height:,} new or different row{'s' * (new.height > 1)}{span}." + (
            f" These are the first {_SAMPLE}." if new.height > _SAMPLE else ""
        )
        tables += [Table(_label(name), columns, rows, note=note), *_corrections(feed, new, old)]
    return [saved(table) for table in tables]


def _label(name: str) -> str:
    return name if name[0].isdigit() else name.replace("_", " ").capitalize()


def _cell(value: Any) -> Any:
    return AsOf.of(value) if isinstance(value, dt.datetime) else None if value == "" else value


def _corrections(feed: Feed, new: pl.DataFrame, old: pl.DataFrame) -> list[Table]:
    if old.is_empty():
        return []
    both = new.join(old, on=feed.key, suffix=" before", nulls_equal=True, maintain_order="left")
    rows = [
        (show([_cell(row[key]) for key in feed.key if row[key]]), _label(name), row[f"{name} before"], row[name])
        for row in both.head(_MOST_CHANGES).iter_rows(named=True)
        for name in feed.names
        if name not in feed.key and row[name] != row[f"{name} before"]
    ]
    note = f"The first {_MOST_CHANGES} of {both.height:,} rows." if both.height > _MOST_CHANGES else ""
    return (
        [
            Table(
                f"Corrections to stored {_label(feed.name).lower()}",
                ["Row", "Column", number("Before"), number("After")],
                rows,
                note=note,
            )
        ]
        if rows
        else []
    )
