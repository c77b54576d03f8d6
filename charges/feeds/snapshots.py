"""Warnings on snapshots that look unlike the one before."""

import datetime as dt

from charges.feeds.book import Book
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from margin_admin.clock import AsOf

_TIMES, _ROWS = 2, 10  # far smaller or larger: by this factor, and by this many rows


def size_warnings(new: list[Part], book: Book) -> list[str]:
    """`book` already includes the new parts."""
    warnings = []
    for part in (part for part in new if FEEDS[part.feed].amount):
        same_time = [
            each for each in book._overlapping(part.feed, part.first, part.first, part.division) if each is not part
        ]
        just_before = AsOf.of(part.first.stamp - dt.timedelta(microseconds=1))
        last = same_time[-1] if same_time else book.snapshot_part(part.feed, part.division, just_before)
        name = f"The {part.division} {part.feed} of {part.first.label}"
        if same_time:
            warnings.append(f"{name} replace the snapshot already stored for that time, whole.")
        if last and max(last.rows, part.rows) >= max(
            _TIMES * min(last.rows, part.rows), _ROWS + min(last.rows, part.rows)
        ):
            size = "smaller" if part.rows < last.rows else "larger"
            warnings.append(f"{name} are far {size} than the last snapshot: {part.rows:,} rows against {last.rows:,}.")
    return warnings
