"""A cycle's requirements against the last cycle's, whatever the cause."""

import math
from collections.abc import Iterator

import polars as pl

from charges.engine.inputs import Outcome
from charges.feeds._suspects.finding import REQUIREMENTS, Finding, each_of, money, moved
from parameters.schedules._tolerances import Tolerances

_CAUSE = "Is a price, a position or a parameter wrong?"


def findings(cycle: Outcome, last: Outcome, limits: Tolerances) -> Iterator[Finding]:
    """One account must move further than its whole division, to stand out by itself."""
    now, before = (
        outcome.tables["requirements"].select("account", pl.col("requirement") / 100) for outcome in (cycle, last)
    )
    both = now.join(before.rename({"requirement": "before"}), on="account").filter(pl.col("before") > 0)
    both = both.filter(pl.col("requirement") > 0)  # an account that has ended
    total, total_before = float(both["requirement"].sum()), float(both["before"].sum())
    if not total:
        return
    change = (pl.col("requirement") - pl.col("before")).abs()
    move = (pl.col("requirement") / pl.col("before")).log()
    ratio = math.log(limits.requirement_ratio)
    allowed = pl.when(change >= limits.large_change).then(ratio).when(change >= 5 * limits.least_amount).then(2 * ratio)
    is_odd = (move.abs() > 1.5 * allowed).fill_null(False)
    whole = ""
    if pl.DataFrame({"requirement": [total], "before": [total_before]}).select(move.abs() > allowed).item():
        is_odd |= move * math.log(total / total_before) > ratio**2 / 2
        whole = f"; all of {cycle.division} is {money(total)}, against {money(total_before)}"
    for row in each_of(both.filter(is_odd).sort(change, "account", descending=[True, False])):
        yield Finding(
            REQUIREMENTS,
            "move",
            row["account"],
            cycle.as_of,
            f"The requirement of {row['account']} {moved(row['requirement'] / row['before'])}",
            f"{money(row['requirement'])} at {cycle.as_of.label}, against {money(row['before'])} at "
            f"{last.as_of.label}{whole}",
            _CAUSE,
            row["requirement"],
            row["before"],
        )
