"""How near each portfolio's exposure is to being called, at its division's latest check."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from charges.engine.inputs import CHECK
from charges.runs._movers import EVERY_PORTFOLIO
from charges.runs.models import Run
from charges.runs.results import outcome_of
from margin_admin.pages.blocks import Col, Link, Table, money, percent
from margin_admin.pages.links import staff_url
from members.terms import portfolio_name

_SHOWN = 8
_THRESHOLD = pl.max_horizontal("dollar_threshold", "var_threshold")


def nearest_table(latest_runs: Iterable[Run], within: pl.Expr = EVERY_PORTFOLIO) -> Table:
    rows = [row for run in latest_runs if run.kind == CHECK for row in _nearest(run, within)]
    rows.sort(key=lambda row: (not row[5], -row[4]))
    columns: list[str | Col] = [
        "Portfolio",
        "Check",
        money("Exposure not called"),
        money("Higher threshold"),
        percent("Of the threshold"),
        "Third break met",
    ]
    empty = "No check since the last cycle has found an exposure that is not called."
    return Table("Nearest their thresholds", columns, rows[:_SHOWN], empty)


def _nearest(run: Run, within: pl.Expr) -> list[tuple[Any, ...]]:
    tables = outcome_of(run).tables
    uncalled = tables["terms"].filter(tables["charges"]["intraday_mtm"] == 0, pl.col("tested_exposure") > 0, within)
    near = pl.col("tested_exposure") / _THRESHOLD.clip(lower_bound=0.01)
    nearest = uncalled.with_columns(threshold=_THRESHOLD, near=near).top_k(_SHOWN, by=["third_break", "near"])
    rows = []
    for each in nearest.iter_rows(named=True):
        url = staff_url("figures", run.pk, account=each["account"], participant=each["participant"])
        name = Link(portfolio_name(each["account"], each["participant"]), url)
        figures = (each["tested_exposure"], each["threshold"], round(each["near"], 3))
        rows.append((name, str(run), *figures, each["third_break"]))
    return rows
