"""One run: every charge of the division, in order."""

import datetime as dt
from dataclasses import replace

import numpy as np
import polars as pl

from charges.engine import carry
from charges.engine.arrays import filled, frame, is_among, kept, only, stacked, taken
from charges.engine.catalogue import IN_TOTAL, TOTAL_FLOOR, charges_of, components_of
from charges.engine.cents import Cents, Flags, Indexes, refuse_too_large
from charges.engine.charge import Charge, Figures, Sheet
from charges.engine.deposits.requirements import requirements_against_deposits
from charges.engine.inputs import CHECK, CYCLE, PORTFOLIO, Inputs, Outcome, State, no_portfolios
from charges.engine.intraday.staleness import stale_warning
from charges.engine.portfolio.account_dates import in_closed_accounts
from charges.engine.portfolio.grouping import by_portfolio, misplaced_rows, numbered, numbers_by_stretch
from charges.engine.portfolio.holdings import net_and_price, price_warnings, pricing_faults
from charges.engine.portfolio.numbering import in_order, named
from charges.engine.var.feed import FED
from margin_admin.errors import Fault, Refusal, refuse_if


def compute(inputs: Inputs, state: State, *, detailed: bool = False, explains: bool = True) -> Outcome:
    """Compute a cycle or a check. Without `explains` it makes no terms or workings, which a replay never reads."""
    if inputs.kind == CHECK and not state.facts["last_cycle"]:
        raise Refusal(f"A check measures from a cycle, and {inputs.division} has none before {inputs.as_of.label}.")
    sheet, faults = open_sheet(inputs, state, detailed)
    sheet.explains = explains
    warnings = price_warnings(sheet.holdings, inputs) + _unusual_time(inputs)
    outcome = outcome_of(sheet, compute_charges(sheet, charges_in_force(inputs), faults), warnings)
    if inputs.kind == CHECK and (stale := stale_warning(sheet.holdings, inputs)):
        return replace(outcome, warnings=(*outcome.warnings, stale), stale_warning=stale)
    return outcome


def compute_amounts(inputs: Inputs, state: State) -> pl.DataFrame:
    """A cycle's `charges` table and nothing more, but for whether each portfolio's VaR was fed."""
    sheet, faults = open_sheet(inputs, state)
    sheet.explains = False
    compute_charges(sheet, charges_in_force(inputs), faults)
    return frame(only(sheet.portfolios, *PORTFOLIO), **amounts_by_component(sheet), **{FED.name: sheet.terms[FED.name]})


def amounts_by_component(sheet: Sheet) -> dict[str, Cents]:
    """Every component of the run, by portfolio. One that was not computed is zero."""
    return {name: sheet[name] for name in components_of(sheet.inputs.division, sheet.inputs.kind)}


def compute_charges(sheet: Sheet, charges: list[Charge], faults: list[Fault]) -> list[Figures]:
    """Compute the charges in order, enter them on the sheet and return their figures; or refuse with every fault."""
    worked = []
    for charge in charges:
        try:
            figures = charge.compute(sheet)
        except Refusal as refusal:
            faults = faults + refusal.faults  # go on, so that every case is named at once
            continue
        sheet.amounts |= figures.amounts
        sheet.terms |= figures.terms
        worked.append(figures)
    refuse_if(dict.fromkeys(faults))
    if sheet.inputs.kind == CYCLE:
        charged = sum(sheet[name] for name in IN_TOTAL if name != TOTAL_FLOOR)
        sheet.amounts[TOTAL_FLOOR] = np.maximum(-charged, 0)
        sheet.amounts["total"] = np.maximum(charged, 0)
    return worked


def outcome_of(sheet: Sheet, worked: list[Figures], warnings: list[str]) -> Outcome:
    """The run's tables and warnings, from a sheet whose charges have been computed."""
    inputs = sheet.inputs
    portfolios = only(sheet.portfolios, *PORTFOLIO)
    tables: dict[str, pl.DataFrame] = {}
    for figures in worked:
        tables |= {name: _with_portfolio(table, portfolios) for name, table in figures.tables.items()}
        warnings = warnings + figures.warnings
    if inputs.kind == CYCLE:
        deposits = requirements_against_deposits(sheet)
        tables |= {"requirements": deposits.requirements, **deposits.tables}
        warnings = warnings + deposits.warnings
    amounts = amounts_by_component(sheet)
    for each in amounts.values():
        refuse_too_large(np.abs(each).sum(dtype=np.float64))  # pages and reports add them up
    tables["charges"] = frame(portfolios, **amounts)
    if sheet.explains:
        tables["terms"] = frame(portfolios, **sheet.terms)
    if sheet.detailed:
        tables["positions"] = _with_portfolio(_positions(sheet), portfolios)
    return Outcome(inputs.division, inputs.as_of, inputs.kind, tables | carry.left_by(sheet), tuple(warnings))


def open_sheet(inputs: Inputs, state: State, detailed: bool = False) -> tuple[Sheet, list[Fault]]:
    """A sheet with the positions netted and priced but no charge yet, and the faults found so far."""
    inputs, holders, faults = outstanding_inputs(inputs)
    portfolios = portfolios_to_margin(inputs, state, holders, charges_in_force(inputs))
    holdings = net_and_price(inputs.positions, portfolios, inputs)
    return Sheet(inputs, state, holdings, detailed), faults + pricing_faults(holdings, inputs)


def outstanding_inputs(inputs: Inputs) -> tuple[Inputs, pl.DataFrame, list[Fault]]:
    """The inputs with only open positions and running repos; their holders; and faults for any held wrongly."""
    accounts = inputs.reference.accounts
    positions = kept(inputs.positions, _is_open(inputs.positions["quantity"]))
    is_running = inputs.repos["end_date"].to_numpy() > np.datetime64(inputs.day)
    repos = kept(inputs.repos, _is_open(inputs.repos["start_amount"]) & is_running)
    holders = _holders(positions, repos)
    problems = list(misplaced_rows(holders, inputs.reference).values())
    if inputs.reference.has_account_dates:
        problems += sorted(in_closed_accounts(holders, accounts)["problem"].to_list())
    faults = [Fault(problem) for problem in problems]
    inputs = replace(inputs, positions=by_portfolio(positions, accounts), repos=by_portfolio(repos, accounts))
    return inputs, by_portfolio(holders, accounts), faults


def _is_open(amounts: pl.Series) -> Flags:
    return np.asarray(filled(amounts, 0) != 0)


def _holders(*snapshots: pl.DataFrame) -> pl.DataFrame:
    """Each account and participant once for each date."""
    by_date: dict[dt.date, list[Indexes]] = {}
    for rows in snapshots:
        if rows.height:
            by_date.setdefault(rows["as_of"][0].date(), []).append(numbers_by_stretch(rows)[0])
    dated = [frame(named(in_order(np.concatenate(numbers))), date=date) for date, numbers in by_date.items()]
    return stacked(no_portfolios(date=pl.Date), *dated)


def portfolios_to_margin(inputs: Inputs, state: State, holders: pl.DataFrame, charges: list[Charge]) -> pl.DataFrame:
    """The portfolios that hold anything or have a fed VaR, and those that owe one of the charges even so."""
    reached = [charge.reaches(inputs, state) for charge in charges if charge.reaches]
    tables = [only(rows, *PORTFOLIO) for rows in (holders, inputs.var, *reached) if rows.height]
    keys = stacked(no_portfolios(), *tables)
    strangers = kept(keys["account"], ~is_among(keys["account"], inputs.reference.accounts_at(inputs.division)))
    refuse_if(
        Fault(f"Account {account} is not an account of {inputs.division}.", value=account)
        for account in sorted(set(strangers.to_list()))
    )
    return numbered(keys, inputs.reference)


def charges_in_force(inputs: Inputs) -> list[Charge]:
    """The charges that are switched on. A run from before a charge was added is computed again without it."""
    charges = [charge for charge in charges_of(inputs.division, inputs.kind) if charge.is_on(inputs.parameters)]
    charges = [charge for charge in charges if not charge.erratum or charge.erratum.key in inputs.errata]
    if inputs.components is None:
        return charges
    return [charge for charge in charges if inputs.components >= {each.name for each in charge.components}]


def _unusual_time(inputs: Inputs) -> list[str]:
    if inputs.kind != CYCLE:
        return []
    warnings = []
    if not inputs.calendar.is_business_day(inputs.day):
        warnings.append(f"{inputs.day} is not a Business Day of {inputs.division}.")
    for name, snapshot, amount in (
        ("positions", inputs.positions, "quantity"),
        ("repos", inputs.repos, "start_amount"),
    ):
        if not _is_open(snapshot[amount]).any():
            continue
        taken_on = snapshot["as_of"][0].date()
        if taken_on < inputs.calendar.shift(inputs.day, -1):
            warnings.append(f"The latest {name} are of {taken_on}.")
    return warnings


def _with_portfolio(table: pl.DataFrame, portfolios: pl.DataFrame) -> pl.DataFrame:
    if "p" not in table.columns:
        return table
    others = [column for column in table.get_columns() if column.name != "p"]
    return frame(taken(portfolios, table["p"].to_numpy().astype(np.intp)), *others)


def _positions(sheet: Sheet) -> pl.DataFrame:
    holdings = sheet.holdings
    described = holdings.securities.select("name", "price", "factor", "priced_at")[holdings.s]
    return holdings.names().with_columns(*described, quantity=holdings.quantity, value=holdings.value)
