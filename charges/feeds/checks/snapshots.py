"""Warnings on snapshots that look unlike the one before."""

from charges.feeds.book import Book
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from charges.feeds.selection.rows import just_before

# A snapshot is far smaller or larger if it differs both by so many times and by so many rows.
_TIMES = 2
_ROWS = 10


def size_warnings(new: list[Part], book: Book) -> list[str]:
    """Warns of each new snapshot that replaces one, or is far from the last one's size. `book` has the new parts."""
    warnings = []
    for part in (part for part in new if FEEDS[part.feed].amount):
        name = f"The {part.division} {part.feed} of {part.first.label}"
        same_time = book.overlapping(part.feed, part.first, part.first, part.division)
        replaced = [each for each in same_time if each is not part]
        last: Part | None
        if replaced:
            last = replaced[-1]
            warnings.append(f"{name} replace the snapshot already stored for that time, whole.")
        else:
            last = book.snapshot_part(part.feed, part.division, just_before(part.first))
        if last and _are_far_apart(last.rows, part.rows):
            size = "smaller" if part.rows < last.rows else "larger"
            warnings.append(f"{name} are far {size} than the last snapshot: {part.rows:,} rows against {last.rows:,}.")
    return warnings


def _are_far_apart(*counts: int) -> bool:
    return max(counts) >= _TIMES * min(counts) and max(counts) >= _ROWS + min(counts)
