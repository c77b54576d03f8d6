"""What a cycle's rerun changed."""

import polars as pl

from charges.runs.models import Run
from charges.runs.results import outcome_of
from margin_admin.pages.blocks import Col, Table, money
from margin_admin.pages.links import account_link
from margin_admin.units import dollars

_SHOWN = 10
_CHANGE = pl.col("requirement") - pl.col("requirement_before")


def changes_table(run: Run, replaced: Run) -> Table:
    now, before = (outcome_of(each).tables["requirements"].select("account", "requirement") for each in (run, replaced))
    both = now.join(before, on="account", how="full", coalesce=True, suffix="_before").fill_null(0)
    changed = both.filter(_CHANGE != 0).sort(_CHANGE.abs(), "account", descending=[True, False])
    largest = changed.head(_SHOWN).select("account", "requirement_before", "requirement", change=_CHANGE)
    rows = [[account_link(account), *map(dollars, amounts)] for account, *amounts in largest.iter_rows()]
    note = f"The {_SHOWN} largest of {changed.height:,} changes." if changed.height > _SHOWN else ""
    columns: list[str | Col] = ["Account", *map(money, ("Required before", "Required now", "Change"))]
    return Table(f"What has changed since run {replaced.pk}", columns, rows, "No requirement has changed.", note)
