"""A charge on repos whose collateral is not among the positions, and so is in no VaR."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from charges.engine.arrays import flags, kept, known, only, picked, rows_of
from charges.engine.cents import Floats, sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from charges.engine.errata import REPO_COLLATERAL
from charges.engine.portfolio.grouping import portfolio_of
from charges.engine.portfolio.holdings import value_per_unit
from charges.engine.var.feed import FED, fed_var
from margin_admin.units import Unit
from members.terms import GSD
from parameters.schedules.rules.repo import Repo


def compute(sheet: Sheet) -> Figures:
    """A haircut on what each portfolio's live repos net to, beyond the gross value of its position rows."""
    haircut = sheet.parameters[Repo].collateral_haircut
    net = to_cents(np.abs(_net_repos(sheet)))
    gross = to_cents(_gross_of_rows(sheet))
    is_fed, _ = fed_var(sheet)
    unreported = np.where(is_fed, 0, np.maximum(net - gross, 0)) / 100
    terms = {"net_repos": net / 100, "gross_of_rows": gross / 100, "collateral_haircut": haircut}
    return Figures({"repo_collateral": to_cents(haircut * unreported)}, terms)


def _net_repos(sheet: Sheet) -> Floats:
    repos = sheet.inputs.repos
    holder = sheet.holdings.portfolio_of_repo
    if holder is None:
        holder = portfolio_of(repos, sheet.portfolios)
    return sum_by(holder, repos["start_amount"].to_numpy(), sheet.holdings.count)


def _gross_of_rows(sheet: Sheet) -> Floats:
    """Each portfolio's rows, valued before netting: collateral that offsets another position was still reported."""
    holdings = sheet.holdings
    rows = sheet.inputs.positions
    securities = only(holdings.securities, "security", "price", "priced_at", "type", "factor", "is_ratio_assumed")
    securities = kept(securities, ~flags(holdings.securities["at_contract_price"]))
    s = rows_of(rows["security"], securities["security"])
    has_price = picked(known(securities["priced_at"]), s, False)
    price = np.where(has_price, picked(securities["price"].to_numpy(), s, 0.0), rows["contract_price"].to_numpy())
    # An assumed index ratio errs high, which here would hide missing collateral.
    factor = np.where(flags(securities["is_ratio_assumed"]), 1.0, securities["factor"].to_numpy())
    value = rows["quantity"].to_numpy() * price * picked(value_per_unit(securities["type"], factor), s, 0.0)
    return sum_by(holdings.portfolio_of_row, np.abs(value), holdings.count)


def _formula(values: Mapping[str, Any]) -> str:
    if values[FED.name]:
        return "nothing: market VaR came from the var feed, whose model has the collateral"
    return "{collateral_haircut} × max(0, {net_repos} − {gross_of_rows})"


CHARGE = Charge(
    (GSD,),
    compute,
    (
        Component(
            "repo_collateral",
            "Unreported repo collateral",
            _formula,
            "Repos that net to more than all the position rows are worth have collateral that was not reported, "
            "and so is in no VaR. Once it is among the positions, it is margined there instead.",
            schedules=("repo",),
            feeds=("repos", "positions", "prices"),
            in_total=True,
        ),
    ),
    (
        Term("net_repos", "Net of the live repos, long or short"),
        Term("gross_of_rows", "Gross value of the position rows"),
        Term("collateral_haircut", "Haircut", Unit.FRACTION),
    ),
    erratum=REPO_COLLATERAL,
    reads=Reads.THE_BOOK,
)
