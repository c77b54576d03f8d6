"""Many bad rows as a few faults: one for each distinct value, with its first row and its count."""

import polars as pl

from margin_admin.errors import Fault
from margin_admin.tables.formats.grid import ROW

FILE = "_file"
HEADER = "_header"  # in rows gathered from many columns, the one that each came from
_MOST_VALUES = 200


def row_faults(rows: pl.DataFrame, column: str, problem: str, remedy: str = "", header: str = "") -> list[Fault]:
    """Returns the faults of bad rows. `problem` has {} for the value; a `problem` column gives each row its own."""
    if rows.is_empty():
        return []
    said = pl.col("problem") if "problem" in rows.columns else pl.lit(problem)
    where = pl.col(HEADER) if HEADER in rows.columns and not header else pl.lit(header or column)
    value = pl.col(column).cast(pl.String).fill_null("")
    groups = (
        rows.select(pl.col(FILE).cast(pl.String), ROW, value=value, said=said, where=where)
        .group_by(FILE, "value", "said", "where")
        .agg(pl.col(ROW).min(), pl.len())
        .sort(FILE, ROW, "value", "where")
    )
    faults = [
        Fault(text.replace("{}", repr(value[:80]), 1), file, row, place, value[:200], remedy, count)
        for file, value, text, place, row, count in groups.head(_MOST_VALUES).iter_rows()
    ]
    if (rest := groups[_MOST_VALUES:]).height:
        more = f"{rest.height:,} more values have faults of the same kind."
        faults.append(Fault(more, rest[FILE][0], rest[ROW][0], header or column, count=int(rest["len"].sum())))
    return faults
