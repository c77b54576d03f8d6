"""Limits far above real use, past which a file is refused before it is read into memory."""

from margin_admin.errors import Fault, Refusal

BYTES = 2**30  # as delivered, and again once unzipped
ROWS = 20_000_000
COLUMNS = 20_000
CELLS = 150_000_000
WORKBOOK_CELLS = 30_000_000  # the rectangle that a sheet spans, which its reader allocates whole
CELL_LENGTH = 10_000


def within(file: str, found: int, limit: int, what: str) -> None:
    """Refuses a file in which a count is past its limit."""
    if found > limit:
        raise Refusal(Fault(f"It is past the limit of {limit:,} {what}.", file, remedy="Split it into smaller files."))


def shape_within(file: str, rows: int, columns: int) -> None:
    """Refuses a file with too many rows, columns or cells."""
    within(file, rows, ROWS, "rows")
    within(file, columns, COLUMNS, "columns")
    within(file, rows * columns, CELLS, "cells")
