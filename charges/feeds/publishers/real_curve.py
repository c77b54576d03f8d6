"""The Treasury's par real yield curve. It downloads under the nominal curve's name, so its headings must tell."""

from charges.feeds.definitions import REAL_YIELDS, YIELDS, Feed
from charges.feeds.rules import REAL_TENORS
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables.formats.grid import Grid
from margin_admin.tables.table import Table, find_header, table_of

_HEADINGS = [tenor.upper() for tenor in REAL_TENORS]
_EDITIONS = (_HEADINGS[:3], _HEADINGS[:4], _HEADINGS)  # 20 years was added in 2004, and 30 in 2010


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Returns the real curve if the headings show it, and refuses a nominal curve that is sent as the real one."""
    if source.feed not in (None, REAL_YIELDS.name):
        return []
    at, found = find_header(grid, YIELDS.columns)
    if source.feed is None:
        if len(found) < 2 or [cell.strip() for cell in grid.head[at][1:] if cell] not in _EDITIONS:
            return []
        return [(REAL_YIELDS, table_of(grid, REAL_YIELDS.columns, strict=False))]
    if bills := [name for name in found if name.endswith("Mo")]:
        problem = f"These are nominal yields: the real curve has no {listed(bills)}."
        remedy = "Download the Daily Treasury Par Real Yield Curve Rates; or start the file's name with yields."
        raise Refusal(Fault(problem, grid.file, at + 1, remedy=remedy))
    return []
