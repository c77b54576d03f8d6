"""What was understood of a delivery, as tables that a person can check against the file."""

import datetime as dt
from dataclasses import replace
from typing import Any

import polars as pl

from charges.feeds.book import Book
from charges.feeds.definitions import BANK, CURVE_FEEDS, FEEDS, RELATIONSHIPS, Feed
from charges.feeds.selection.rows import just_before
from charges.feeds.store.changes import Examined
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import Col, Table, number, percent
from margin_admin.pages.output.saved import saved
from margin_admin.tables.cells.dates import NO_END
from margin_admin.tables.columns import NUMERIC
from margin_admin.units import Unit, show
from margin_admin.words import counted, label_of

_SAMPLE = 8
_MOST_CHANGES = 50
_MOST_NAMED = 3
_COMPARED = {"prices": "price", "deposits": "amount"}
_OF_AN_ENTRY = ("booked_at", "bank_reference", "amount", "remittance", "counterparty", "is_reversal")
_LONGEST_GAP = dt.timedelta(days=31)


def preview(examined: Examined) -> list[dict[str, Any]]:
    """Returns the tables for `Delivery.preview`: each feed's corrections, largest changes and first new rows."""
    tables: list[dict[str, Any]] = []
    for name, feed in FEEDS.items():
        parts = [part for part in examined.parts if part.feed == name]
        span = ""
        if name in examined.changed:
            new = examined.changed[name]
            old = getattr(examined.book.reference, name)
        elif parts:
            first = min(part.first for part in parts)
            last = max(part.last for part in parts)
            new = pl.concat([part.load() for part in parts])
            old = examined.book.between(name, first, last) if feed.key else feed.empty
            if feed.dated_by:
                span = f", as of {first.label}" if first == last else f", from {first.label} to {last.label}"
        else:
            continue
        replaced = _replaced_periods(examined) if feed is RELATIONSHIPS else []
        removed = _removed_moves(feed, new, examined) if name == "scenarios" else []
        tables += map(saved, [*_corrections(feed, new, old), *replaced, *removed, *_moves(feed, new, examined)])
        about = {"headline": _headline(feed, new, old, bool(replaced))}
        if count := _count_replaced(feed, examined):
            about["replaces"] = f"{counted(count, 'stored row')} of {feed.name.replace('_', ' ')}{span}."
        tables.append(saved(_sample(feed, new, span)) | about)
    return tables


def _count_replaced(feed: Feed, examined: Examined) -> int:
    if feed.name in examined.changed:
        stored: pl.DataFrame = getattr(examined.book.reference, feed.name)
        return stored.join(examined.changed[feed.name], on=feed.key, how="semi", nulls_equal=True).height
    return examined.replaced.get(feed.name, feed.empty).height


def preview_columns(feed: Feed) -> list[Col]:
    """Returns the columns of a table of this feed's rows."""
    return [Col(label_of(each.name), Unit.NUMBER if each.kind in NUMERIC else Unit.TEXT) for each in feed.columns]


def _sample(feed: Feed, new: pl.DataFrame, span: str) -> Table:
    if feed is BANK:  # it has more columns than a page has room for
        shown = [each for each in feed.columns if each.name in _OF_AN_ENTRY]
        feed = replace(feed, columns=tuple(shown))
    worded = [each.name for each in feed.columns if each.choices]
    rows = [
        [label_of(value) if name in worded and value else preview_cell(value) for name, value in row.items()]
        for row in new.select(feed.names).head(_SAMPLE).iter_rows(named=True)
    ]
    note = f"{counted(new.height, 'new or different row')}{span}."
    if new.height > _SAMPLE:
        note += f" These are the first {_SAMPLE}. To see them all, use Search in the Files table above."
    return Table(label_of(feed.name), preview_columns(feed), rows, note=note)


def _replaced_periods(examined: Examined) -> list[Table]:
    """Returns a table of the relationships that give way to one with another start, if there are any."""
    after = examined.checked.reference.relationships
    gone = examined.book.reference.relationships.join(after, on=RELATIONSHIPS.key, how="anti", nulls_equal=True)
    if gone.is_empty():
        return []
    note = f"These are the first {_MOST_CHANGES} of {gone.height:,}." if gone.height > _MOST_CHANGES else ""
    rows = [list(row) for row in gone.head(_MOST_CHANGES).iter_rows()]
    return [Table("Periods that it replaces", preview_columns(RELATIONSHIPS), rows, note=note)]


def _removed_moves(feed: Feed, new: pl.DataFrame, examined: Examined) -> list[Table]:
    """Returns a table of the moves that a scenario loses. It is replaced whole, so its new rows do not show them."""
    gone = examined.replaced.get(feed.name, feed.empty).join(new, on=feed.key, how="anti")
    if gone.is_empty():
        return []
    note = f"These are the first {_MOST_CHANGES} of {gone.height:,}." if gone.height > _MOST_CHANGES else ""
    rows = [list(map(preview_cell, row)) for row in gone.select(feed.names).head(_MOST_CHANGES).iter_rows()]
    return [Table("Moves that it removes", preview_columns(feed), rows, note=note)]


def _headline(feed: Feed, new: pl.DataFrame, old: pl.DataFrame, replaces_periods: bool) -> str:
    """Returns what the delivery does to a feed in a few words, such as "change prices (NOTE)"."""
    verb = "change" if replaces_periods else "add"
    if old.height and (changed := new.join(old, on=feed.key, how="semi", nulls_equal=True).height):
        verb = "change" if changed == new.height else "add and change"
    subjects = [name for name in ("security", "participant", "account", "member", "scenario") if name in feed.key]
    which = counted(new.height, "row")
    if subjects and new.height <= _MOST_NAMED:
        which = ", ".join(dict.fromkeys(filter(None, new[subjects[0]]))) or which
    what = "VaR" if feed.name == "var" else feed.name.replace("_", " ")
    return f"{verb} {what} ({which})"


def _moves(feed: Feed, new: pl.DataFrame, examined: Examined) -> list[Table]:
    """Returns a table of the delivery's latest values beside the ones before them, so that a slip stands out."""
    if feed.name not in (*_COMPARED, *CURVE_FEEDS) or not examined.after:
        return []
    latest = new.filter(pl.col(feed.dated_by) == pl.col(feed.dated_by).max())
    if feed.name in CURVE_FEEDS:
        return _yield_moves(feed, latest, examined.after)
    value = _COMPARED[feed.name]
    until = just_before(AsOf.of(latest["as_of"][0]))
    earlier = examined.after.latest(feed.name, until, latest[feed.subject], since=AsOf(until.day - _LONGEST_GAP))
    both = latest.join(earlier, on=feed.subject, suffix=" before")
    move = pl.col(value) / pl.col(f"{value} before").replace(0, None) - 1
    both = both.with_columns(move=move).sort(move.abs(), feed.subject, descending=[True, False])
    names = (feed.subject, "as_of before", f"{value} before", "as_of", value, "move")
    rows = [list(map(preview_cell, row)) for row in both.head(_SAMPLE).select(names).iter_rows()]
    columns: list[str | Col] = [label_of(feed.subject), "Previous as of", number("Previous"), "As of", number("New")]
    note = f"The largest {_SAMPLE} changes of {both.height:,}." if both.height > _SAMPLE else ""
    title = f"{label_of(feed.name)} against the previous ones"
    return [Table(title, [*columns, percent("Change")], rows, note=note)] if rows else []


def _yield_moves(feed: Feed, latest: pl.DataFrame, book: Book) -> list[Table]:
    day = latest["date"][0]
    earlier = book.between(feed.name, AsOf(day - _LONGEST_GAP), AsOf(day - dt.timedelta(days=1))).tail(1)
    if earlier.is_empty():
        return []
    pairs = ((tenor, earlier[tenor][0], latest[tenor][0]) for tenor in feed.names[1:])
    rows = [[tenor, was, now, round((now - was) * 100, 2)] for tenor, was, now in pairs if None not in (was, now)]
    columns: list[str | Col] = ["Tenor", number(str(earlier["date"][0])), number(str(day)), Col("Change", Unit.BPS)]
    return [Table(f"{label_of(feed.name)} against the previous ones", columns, rows)]


def preview_cell(value: Any) -> Any:
    """Returns a feed's value as a table shows it."""
    if isinstance(value, dt.datetime):
        return AsOf.of(value)
    if value == NO_END:
        return "Open"
    return None if value == "" else value


def _corrections(feed: Feed, new: pl.DataFrame, old: pl.DataFrame) -> list[Table]:
    if old.is_empty():
        return []
    both = new.join(old, on=feed.key, suffix=" before", nulls_equal=True, maintain_order="left")
    rows = []
    for row in both.head(_MOST_CHANGES).iter_rows(named=True):
        for name in feed.names:
            if name not in feed.key and row[name] != row[f"{name} before"]:
                which = show([preview_cell(row[key]) for key in feed.key if row[key]])
                rows.append((which, label_of(name), row[f"{name} before"], row[name]))
    if not rows:
        return []
    note = f"The first {_MOST_CHANGES} of {both.height:,} rows." if both.height > _MOST_CHANGES else ""
    title = f"Corrections to stored {feed.name.replace('_', ' ')}"
    return [Table(title, ["Row", "Column", number("Before"), number("After")], rows, note=note)]
