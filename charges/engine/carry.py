"""What one run leaves for the next, and how a run takes it up."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine.addons.waived import after_waivers
from charges.engine.arrays import frame, only, only_where, stacked, taken
from charges.engine.catalogue import RELIEF_TABLES, charges_of
from charges.engine.charge import Carried, Sheet
from charges.engine.history import differential
from charges.engine.history.cycles import Past
from charges.engine.history.observations import backtest_record
from charges.engine.inputs import CHECK, CYCLE, PORTFOLIO, Inputs, State, no_portfolios
from charges.engine.portfolio.numbering import found_among, in_order, named, numbers_of
from members.terms import NSCC
from parameters.schedules.rules.var import Var

# Every test of a check is against the last cycle's VaR Charge.
_CYCLE_VAR = Carried("cycle_var", lambda sheet: sheet["var_charge"])


def _carried_in(division: str) -> list[Carried]:
    return [_CYCLE_VAR, *(each for charge in charges_of(division, CHECK) for each in charge.carries)]


def left_by(sheet: Sheet) -> dict[str, pl.DataFrame]:
    """The tables that a run leaves: `standing` for the next run, and a cycle's `trail` for the next year's."""
    portfolios = only(sheet.portfolios, *PORTFOLIO)
    if sheet.inputs.kind == CHECK:
        return {"standing": frame(portfolios, **_after_check(sheet))}
    standing = {each.name: each.at_cycle(sheet) for each in _carried_in(sheet.inputs.division)}
    return {"standing": frame(portfolios, **standing), "trail": _trail(sheet)}


def _after_check(sheet: Sheet) -> dict[str, np.ndarray]:
    division = sheet.inputs.division
    standing = {}
    for each in _carried_in(division):
        nothing = False if each.dtype is pl.Boolean else 0
        standing[each.name] = sheet.recalled(each.name, nothing)
    for charge in charges_of(division, CHECK):
        if all(component.name in sheet.amounts for component in charge.components):  # it was computed
            standing |= {each.name: each.after_check(sheet) for each in charge.carries if each.after_check}
    return standing


def _trail(sheet: Sheet) -> pl.DataFrame:
    inputs = sheet.inputs
    observed = sheet.holdings.has_positions & inputs.as_of.is_close
    margin = sheet["total"] - after_waivers(sheet, "backtesting") - sheet["mark_to_market"]
    figures = {
        "date": inputs.day,
        "var_charge": sheet["var_charge"],
        "margin": only_where(observed, margin),
        "loss_known_on": loss_known_on(inputs),
    }
    if inputs.division == NSCC:
        figures |= {"haircut": sheet["haircut"], "mark_to_market": sheet["mark_to_market"]}
    if (rise := differential.rise(sheet)) is not None:
        figures["rise"] = rise
    return frame(only(sheet.portfolios, *PORTFOLIO), **figures)


def loss_known_on(inputs: Inputs) -> dt.date:
    """The day on which this run's backtest loss becomes known: the end of VaR's horizon."""
    return inputs.calendar.shift(inputs.day, inputs.parameters[Var].horizon_days)


def recall(past: Past, granted: pl.DataFrame) -> State:
    """The state that a run starts from. `granted` is the relief approved since the last cycle, at its full amounts."""
    inputs = past.inputs
    charges = [charge for charge in charges_of(inputs.division, inputs.kind) if charge.is_on(inputs.parameters)]
    states = [
        _standing(past),
        State(backtest_record(past.observations, inputs.day)),
        *(charge.recall(past) for charge in charges if charge.recall),
    ]
    facts = {name: fact for state in states for name, fact in state.facts.items()}
    return State(_side_by_side([state.portfolios for state in states]), facts, _relief(past, granted))


def _side_by_side(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """The tables joined, with a row for each portfolio that any of them has."""
    numbers = [numbers_of(table) for table in tables]
    portfolios = in_order(np.concatenate(numbers))
    figures = []
    for table, own in zip(tables, numbers, strict=True):
        if names := [name for name in table.columns if name not in PORTFOLIO]:
            figures.append(taken(only(table, *names), found_among(portfolios, own)))
    return frame(named(portfolios), *figures)


def _standing(past: Past) -> State:
    """The figures carried into this run: a cycle's from the last cycle, a check's from the last run of any kind."""
    last_cycle = past.cycles[-1] if past.cycles else None
    source = last_cycle if last_cycle and past.inputs.kind == CYCLE else past.last_run
    facts = {"last_cycle": str(last_cycle.as_of) if last_cycle else None}
    if source:
        return State(source.tables["standing"], facts)
    return State(no_portfolios(**{each.name: each.dtype for each in _carried_in(past.inputs.division)}), facts)


def _relief(past: Past, granted: pl.DataFrame) -> pl.DataFrame:
    none = State().relief
    last = past.last_run
    if past.inputs.kind != CHECK or not last:
        return none
    carried = stacked(none, *(last.tables[name] for name in RELIEF_TABLES if name in last.tables))
    if carried.is_empty() and granted.is_empty():
        return none
    return pl.concat([carried, granted.join(carried, on="id", how="anti")]).sort("id")
