"""A side's largest tables summed by account, so that any member's part or year is read from a few rows."""

import polars as pl

from charges.engine.catalogue import LABELS
from charges.engine.history.observations import DEFICIENCY
from charges.engine.inputs import PORTFOLIO
from charges.studies.impact.side import Side, covered

_LARGEST = ("figures", "observations")


def totals_of(side: Side) -> Side:
    """The side with sums in place of its two largest tables. A sum over a year is dated the first of January."""
    figures = side["figures"]
    sums = pl.col([name for name in figures.columns if name in LABELS]).sum()
    coverage = covered(side).group_by("account", pl.col("date").dt.truncate("1y"))
    return {name: rows for name, rows in side.items() if name not in _LARGEST} | {
        "by_cycle": figures.group_by("account", "as_of").agg(sums),
        "by_portfolio": figures.group_by(*PORTFOLIO, pl.col("as_of").dt.truncate("1y")).agg(sums),
        "coverage": coverage.agg(known=pl.len(), deficiencies=(DEFICIENCY > 0).sum(), short=DEFICIENCY.sum()),
    }


def with_totals(side: Side) -> Side:
    """The side with its totals added, unless they already stand in place of its figures."""
    return side | totals_of(side) if "figures" in side else side


def has_part(required: pl.DataFrame, member: str = "", year: int = 0) -> bool:
    """Whether any requirement is of that member and year. Otherwise their figures would read as no impact."""
    if member:
        required = required.filter(member=member)
    times = required["as_of"]
    return year in times.dt.year() if year else not times.is_empty()
