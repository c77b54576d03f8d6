"""Amounts that staff enter for a portfolio and a span of dates."""

import polars as pl

from charges.engine.cents import to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet
from charges.engine.inputs import PORTFOLIO, Inputs, State, no_portfolios
from charges.engine.portfolios import by_portfolio, misplaced
from margin_admin.errors import Fault, refuse_if
from parameters.schedules.declarations import BlackoutPeriod, PortfolioEntry, Special


def _charge(schedule: type[PortfolioEntry]) -> Charge:
    def entries(inputs: Inputs, state: State) -> pl.DataFrame:
        if not inputs.parameters.every(schedule):
            return no_portfolios(amount=pl.Int64)
        rows = [
            (each.account, each.participant or "", int(to_cents(each.amount)))
            for each in inputs.parameters.every(schedule)
        ]
        entered = pl.DataFrame(rows, {"account": pl.String, "participant": pl.String, "amount": pl.Int64}, orient="row")
        return by_portfolio(entered, inputs.reference.accounts).group_by(PORTFOLIO).sum()

    def compute(sheet: Sheet) -> Figures:
        entered = entries(sheet.inputs, sheet.state)
        if entered.height:
            _refuse_impossible(entered, sheet.inputs, schedule.title)
        return Figures({schedule.key: sheet.aligned(entered)["amount"].fill_null(0).to_numpy()})

    formula = "the sum of the approved entries for this portfolio that hold on the run's date"
    component = Component(schedule.key, schedule.title, formula, schedules=(schedule.key,), feeds=(), in_total=True)
    return Charge(schedule.divisions, compute, (component,), reaches=entries)


def _refuse_impossible(entered: pl.DataFrame, inputs: Inputs, title: str) -> None:
    """An entry must not invent a portfolio. It may outlast a relationship, so only the account's kind is tested."""
    wrong = misplaced(entered.select(*PORTFOLIO, date=pl.lit(inputs.day)), inputs.reference)
    wrong = wrong.filter((pl.col("participant") == "") | ~pl.col("type").str.ends_with("omnibus"))
    refuse_if(Fault(f"{title}: {problem}", remedy="Correct the entry.") for problem in wrong["problem"])


CHARGES = (_charge(Special), _charge(BlackoutPeriod))
