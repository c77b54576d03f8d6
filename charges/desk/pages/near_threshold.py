"""How near each portfolio's exposure is to being called, at its division's latest check."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from charges.engine.inputs import CHECK
from charges.runs.explain.movers import EVERY_PORTFOLIO
from charges.runs.models import Run
from charges.runs.store.results import outcome_of
from margin_admin.pages.blocks import Col, Link, Table, money, percent
from margin_admin.pages.links import staff_url
from members.terms import portfolio_name

_SHOWN = 8
_THRESHOLD = pl.max_horizontal("dollar_threshold", "var_threshold")  # a call must pass both


def nearest_table(latest_runs: Iterable[Run], within: pl.Expr = EVERY_PORTFOLIO) -> Table:
    """The portfolios whose uncalled exposure is nearest to its threshold, in those runs that are checks."""
    found = [(run, terms) for run in latest_runs if run.kind == CHECK for terms in _nearest(run, within)]
    found.sort(key=lambda each: _order(each[1]))
    figures = [money("Uncalled exposure"), money("Threshold"), percent("Share of threshold")]
    columns: list[str | Col] = ["Portfolio", "Check", *figures, "Third break met"]
    rows = [_row(run, terms) for run, terms in found[:_SHOWN]]
    return Table("Nearest to a call", columns, rows, "No uncalled exposure since the last cycle.")


def _nearest(run: Run, within: pl.Expr) -> list[dict[str, Any]]:
    tables = outcome_of(run).tables
    uncalled = tables["terms"].filter(tables["charges"]["intraday_mtm"] == 0, pl.col("tested_exposure") > 0, within)
    near = pl.col("tested_exposure") / _THRESHOLD.clip(lower_bound=0.01)
    nearest = uncalled.with_columns(threshold=_THRESHOLD, near=near).top_k(_SHOWN, by=["third_break", "near"])
    return nearest.to_dicts()


def _order(terms: dict[str, Any]) -> tuple[bool, float]:
    """A sort key that puts first those that meet the third break, since only they can be called."""
    return not terms["third_break"], -round(terms["near"], 3)


def _row(run: Run, terms: dict[str, Any]) -> tuple[Any, ...]:
    url = staff_url("figures", run.pk, account=terms["account"], participant=terms["participant"])
    name = Link(portfolio_name(terms["account"], terms["participant"]), url)
    return name, str(run), terms["tested_exposure"], terms["threshold"], round(terms["near"], 3), terms["third_break"]
