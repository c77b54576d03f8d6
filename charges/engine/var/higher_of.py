"""The "higher of" VaR Charge for indirect participants (SR-FICC-2026-003)."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from charges.engine.addons.liquidity_need import breaches, unreported_day
from charges.engine.arrays import ABSENT, filled, frame, has_text, is_among, kept, only, rows_of, taken
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.errata import MISSING_OBLIGATIONS
from charges.engine.history.cycles import Past
from charges.engine.inputs import PORTFOLIO, Inputs, State, no_portfolios
from charges.engine.portfolio.grouping import is_pooled_account
from charges.engine.portfolio.numbering import found_among, in_order, numbers_of
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, refuse_if
from margin_admin.units import Unit
from members.terms import GSD, portfolio_name
from parameters.schedules.rules.higher_of import HigherOf


def day_in_doubt(inputs: Inputs, had_a_close: bool) -> dt.date | None:
    """The day whose missing obligations put every participant under "higher of" at this noon, if there is one."""
    if inputs.as_of.is_close or not had_a_close or inputs.parameters[HigherOf].method != "liquidity":
        return None
    return unreported_day(inputs) if MISSING_OBLIGATIONS.key in inputs.errata else None


def _in_doubt(inputs: Inputs, state: State) -> dt.date | None:
    had_a_close = bool(state.facts["last_cycle"]) and not state.facts["previous_close_missing"]
    return day_in_doubt(inputs, had_a_close)


def under_higher_of(portfolios: pl.DataFrame, inputs: Inputs, in_doubt: dt.date | None) -> pl.DataFrame:
    """The portfolios that are under "higher of" on the run's date, each with its breach if it has one.

    With a day `in_doubt` that is every participant's, and `why` says so of those with no breach.
    """
    own = kept(portfolios, has_text(portfolios["participant"]))
    if inputs.parameters[HigherOf].method == "liquidity":
        breached = breaches(inputs)
        breach = rows_of(own["participant"], breached["participant"])
        under = frame(own, taken(breached.drop("participant"), breach))
        if in_doubt:
            why = pl.when(pl.col("until").is_null()).then(pl.lit(f"No obligations were received for {in_doubt}"))
            under = under.with_columns(pl.col("until").fill_null(inputs.day), why=why)
        else:
            under = kept(under, breach != ABSENT)
    else:
        accounts = inputs.reference.accounts
        under = kept(own, is_among(own["account"], kept(accounts["account"], is_pooled_account(accounts))))
    numbers = numbers_of(under)
    return taken(under, np.argsort(found_among(numbers, in_order(numbers)), kind="stable"))


def recall(past: Past) -> State:
    """Each portfolio's VaR Charge at the previous close, and whether that close was never run."""
    close = AsOf(past.inputs.calendar.shift(past.inputs.day, -1))
    found = next((cycle for cycle in reversed(past.cycles) if cycle.as_of == close), None)
    # Without that close, the last cycle still says which emptied portfolios would have needed it.
    source = found or (past.cycles[-1] if past.cycles else None)
    rows = no_portfolios(close_var=pl.Int64)
    if source:
        trail = source.tables["trail"]
        rows = frame(only(trail, *PORTFOLIO), close_var=trail["var_charge"])
    return State(rows, {"previous_close_missing": bool(past.cycles) and found is None})


def reaches(inputs: Inputs, state: State) -> pl.DataFrame:
    """At noon, the portfolios under "higher of" that had a VaR Charge at the close, even if now empty."""
    if inputs.as_of.is_close:
        return no_portfolios()
    had_var = filled(state.portfolios["close_var"], 0) > 0
    return under_higher_of(kept(only(state.portfolios, *PORTFOLIO), had_var), inputs, _in_doubt(inputs, state))


def compute(sheet: Sheet) -> Figures:
    """At noon, what raises a participant's VaR Charge to the previous close's."""
    inputs = sheet.inputs
    in_doubt = _in_doubt(inputs, sheet.state)
    under = under_higher_of(only(sheet.portfolios, "p", *PORTFOLIO), inputs, in_doubt)
    applies = np.zeros(sheet.holdings.count, dtype=bool)
    applies[under["p"].to_numpy()] = not inputs.as_of.is_close
    if applies.any() and sheet.state.facts["previous_close_missing"]:
        close = inputs.calendar.shift(inputs.day, -1)
        refuse_if(
            Fault(
                f'{portfolio_name(*key)} is under "higher of", but the close of {close} was never run.',
                remedy="Run it first.",
            )
            for key in under.select(PORTFOLIO).iter_rows()
        )
    close_var, noon_var = sheet.recalled("close_var"), sheet["market_var"] + sheet["repo_interest_volatility"]
    warning = (
        f'No obligations were received for {in_doubt}, so every participant is under "higher of". '
        "Send them, or one row of 0 if there were none."
    )
    return Figures(
        {"higher_of": np.where(applies, np.maximum(close_var - noon_var, 0), 0)},
        {"higher_of_applies": applies, "close_var": close_var / 100},
        {"under_higher_of": only(under, *(name for name in under.columns if name not in PORTFOLIO))},
        [warning] if in_doubt and under.height else [],
    )


def _formula(values: Mapping[str, Any]) -> str:
    if not values["higher_of_applies"]:
        return "nothing: only a noon cycle is raised, and only for a portfolio under “higher of”"
    return "max(0, {close_var} − ({market_var} + {repo_interest_volatility}))"


BREACH = Working(
    "under_higher_of",
    "Why it applies",
    (
        Term("why", "Reason", Unit.TEXT),
        Term("breached_on", "Breached on", Unit.TEXT),
        # These two sum over other members' accounts.
        Term("obligations", "Obligations at all members", confidential=True),
        Term("need", "Daily Liquidity Need", confidential=True),
        Term("until", "Last day", Unit.TEXT),
    ),
)

CHARGE = Charge(
    (GSD,),
    compute,
    (
        Component(
            "higher_of",
            "“Higher of”",
            _formula,
            "At noon, the VaR Charge may not fall below the previous close's.",
            (BREACH,),
            ("higher_of",),
            ("obligations", "liquidity"),
            house=False,
        ),
    ),
    (Term("close_var", "VaR Charge at the previous close"),),
    recall,
    reaches,
    reads=Reads.FIGURES,
)
