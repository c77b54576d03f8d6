"""What the files of one request have unpacked to so far, so that many small files cannot do what one large may not."""

from collections import Counter

from margin_admin.errors import Fault, Refusal
from margin_admin.limits import sizes

BYTES, TEXT, ROWS, CELLS = "bytes unpacked", "bytes of text", "rows", "cells"
WORKBOOK_CELLS, EMPTY_CELLS = "cells in a workbook", "empty cells in a workbook"
_STRAY_CELL = "Delete any stray cell far below or beside the table, or save it as CSV."


class Allowance:
    """Counts files against one set of limits: by default, a delivery's."""

    def __init__(self, limits: sizes.Tables | None = None) -> None:
        self.limits = limits or sizes.DELIVERY
        self._taken = Counter[str]()
        self._before = Counter[str]()  # by earlier files

    def next_file(self) -> None:
        self._before = self._taken.copy()

    def expect(self, file: str, what: str, count: int) -> None:
        """Refuses the file if there is no room for this many more."""
        limit = self._limit_on(what)
        if self._taken[what] + count <= limit:
            return
        if self._taken[what] - self._before[what] + count <= limit:
            problem = f"With the files before it, it is past the limit of {limit:,} {what}."
            raise Refusal(Fault(problem, file, remedy="Send fewer at a time."))
        remedy = _STRAY_CELL if what in (WORKBOOK_CELLS, EMPTY_CELLS) else "Split it, and send the parts apart."
        raise Refusal(Fault(f"It is past the limit of {limit:,} {what}.", file, remedy=remedy))

    def take(self, file: str, what: str, count: int) -> None:
        """Counts this many more, or refuses the file."""
        self.expect(file, what, count)
        self._taken[what] += count

    def expect_shape(self, file: str, rows: int, columns: int) -> None:
        """Refuses the file if there is no room for such a table."""
        self.expect(file, ROWS, rows)
        sizes.within(file, columns, self.limits.columns, "columns", "Remove those that are not needed.")
        self.expect(file, CELLS, rows * columns)

    def take_shape(self, file: str, rows: int, columns: int) -> None:
        """Counts a table, or refuses the file."""
        self.expect_shape(file, rows, columns)
        self._taken.update({ROWS: rows, CELLS: rows * columns})

    def _limit_on(self, what: str) -> int:
        limits = self.limits
        return {
            BYTES: limits.bytes,
            TEXT: limits.bytes,
            ROWS: limits.rows,
            CELLS: limits.cells,
            WORKBOOK_CELLS: limits.workbook_cells,
            EMPTY_CELLS: limits.empty_cells,
        }[what]
