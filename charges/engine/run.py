"""One run: every charge of the division, in order."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from charges.engine import carry
from charges.engine._account_dates import in_closed_accounts
from charges.engine.catalogue import IN_TOTAL, charges_of, components_of
from charges.engine.charge import Charge, Sheet
from charges.engine.holdings import hold, pricing_faults, stale_prices
from charges.engine.inputs import CHECK, CYCLE, PORTFOLIO, Inputs, Outcome, State
from charges.engine.portfolios import by_portfolio, misplaced, numbered, stretches
from charges.engine.requirements import requirements
from margin_admin.errors import Fault, Refusal, refuse_if


def compute(inputs: Inputs, state: State, *, detailed: bool = False) -> Outcome:
    if inputs.kind == CHECK and not state.facts["last_cycle"]:
        raise Refusal(f"A check measures from a cycle, and {inputs.division} has none before {inputs.as_of.label}.")
    sheet, faults = open_sheet(inputs, state, detailed)
    tables: dict[str, pl.DataFrame] = {}
    warnings = stale_prices(sheet.holdings, inputs) + _unusual_time(inputs)
    for charge in _charges(inputs):
        try:
            figures = charge.compute(sheet)
        except Refusal as refusal:
            faults += refusal.faults  # go on, so that every case is named at once
            continue
        sheet.amounts |= figures.amounts
        sheet.terms |= figures.terms
        tables |= {name: _with_portfolio(table, sheet) for name, table in figures.tables.items()}
        warnings += figures.warnings
    refuse_if(dict.fromkeys(faults))

    if inputs.kind == CYCLE:
        sheet.amounts["total"] = np.maximum(sum(sheet[name] for name in IN_TOTAL), 0)
        tables["requirements"] = requirements(sheet)
    portfolios = sheet.portfolios.select(PORTFOLIO)
    tables["charges"] = portfolios.with_columns(
        **{name: sheet[name] for name in components_of(inputs.division, inputs.kind)}
    )
    tables["terms"] = portfolios.with_columns(**{name: _column(term) for name, term in sheet.terms.items()}).fill_nan(
        None
    )
    if detailed:
        tables["positions"] = _with_portfolio(_positions(sheet), sheet)
    return Outcome(inputs.division, inputs.as_of, inputs.kind, tables | carry.left_by(sheet), tuple(warnings))


def open_sheet(inputs: Inputs, state: State, detailed: bool = False) -> tuple[Sheet, list[Fault]]:
    accounts = inputs.reference.accounts
    positions = inputs.positions.filter(pl.col("quantity") != 0)
    repos = inputs.repos.filter((pl.col("start_amount") != 0) & (pl.col("end_date") > inputs.day))
    holders = pl.concat(
        [rows.select(PORTFOLIO)[stretches(rows)].with_columns(date=_date_of(rows)) for rows in (positions, repos)]
    ).unique()
    faults = [Fault(problem) for problem in misplaced(holders, inputs.reference)["problem"]]
    faults += [Fault(problem) for problem in in_closed_accounts(holders, accounts)["problem"].sort()]
    inputs = replace(inputs, positions=by_portfolio(positions, accounts), repos=by_portfolio(repos, accounts))

    reached = [charge.reaches(inputs, state) for charge in _charges(inputs) if charge.reaches]
    keys = pl.concat([rows.select(PORTFOLIO) for rows in (by_portfolio(holders, accounts), inputs.var, *reached)])
    own = accounts.filter(pl.col("division") == inputs.division)
    refuse_if(
        Fault(f"Account {account} is not an account of {inputs.division}.", value=account)
        for account in keys.join(own, on="account", how="anti")["account"].unique().sort()
    )
    holdings = hold(inputs.positions, numbered(keys, inputs.reference), inputs)
    return Sheet(inputs, state, holdings, detailed), faults + pricing_faults(holdings, inputs)


def _charges(inputs: Inputs) -> list[Charge]:
    """Those that are switched on. A run from before a charge was added is computed again without it."""
    charges = [charge for charge in charges_of(inputs.division, inputs.kind) if charge.is_on(inputs.parameters)]
    if inputs.components is None:
        return charges
    return [charge for charge in charges if inputs.components >= {each.name for each in charge.components}]


def _date_of(snapshot: pl.DataFrame) -> pl.Expr:
    return pl.lit(snapshot["as_of"][0].date() if snapshot.height else None, pl.Date)


def _unusual_time(inputs: Inputs) -> list[str]:
    warnings = []
    if inputs.kind == CYCLE and not inputs.calendar.is_business_day(inputs.day):
        warnings.append(f"{inputs.day} is not a Business Day of {inputs.division}.")
    for name, snapshot in (("positions", inputs.positions), ("repos", inputs.repos)):
        taken = snapshot["as_of"][0] if snapshot.height else None
        holds_anything = taken and snapshot["quantity" if name == "positions" else "start_amount"].ne(0).any()
        if inputs.kind == CYCLE and taken and holds_anything and taken.date() < inputs.calendar.shift(inputs.day, -1):
            warnings.append(f"The latest {name} are of {taken.date()}.")
    return warnings


def _with_portfolio(table: pl.DataFrame, sheet: Sheet) -> pl.DataFrame:
    if "p" not in table.columns:
        return table
    return sheet.portfolios.select(pl.col(PORTFOLIO).gather(table["p"])).hstack(table.drop("p").get_columns())


def _column(term: Any) -> pl.Series | pl.Expr:
    return pl.Series(term) if isinstance(term, np.ndarray | pl.Series) else pl.lit(term)


def _positions(sheet: Sheet) -> pl.DataFrame:
    holdings = sheet.holdings
    described = holdings.securities.select("name", "price", "factor", "priced_at")[holdings.s]
    return holdings.names().with_columns(*described, quantity=holdings.quantity, value=holdings.value)
