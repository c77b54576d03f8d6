"""The limit on what a column adds up to. Each cell is within its own, but many large ones would overflow a sum."""

from collections.abc import Sequence

import polars as pl

from margin_admin.errors import Fault
from margin_admin.limits import sizes
from margin_admin.tables.faults import FILE
from margin_admin.tables.formats.grid import ROW


def past_the_total(rows: pl.DataFrame, columns: Sequence[str], dated_by: str) -> list[Fault]:
    """Returns a fault, at its largest row, for each column whose rows of one time add up to more than the limit."""
    problem = f"Without their signs, the rows of this time add up to more than the limit of {sizes.TOTAL:,}."
    faults = []
    for column in columns:
        size = pl.col(column).abs()
        if rows.select(size.sum()).item() <= sizes.TOTAL:
            continue
        past = rows.filter(size.sum().over(dated_by) > sizes.TOTAL)
        for file, row in past.top_k(1, by=size).select(FILE, ROW).rows():
            faults.append(Fault(problem, file, row, column, remedy="This is the largest. Check its unit."))
    return faults
