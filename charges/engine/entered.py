"""Amounts that staff enter for a portfolio and a span of dates."""

import polars as pl

from charges.engine.cents import to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet
from charges.engine.inputs import PORTFOLIO, Inputs, State
from charges.engine.portfolios import by_portfolio
from parameters.schedules.declarations import BlackoutPeriod, PortfolioEntry, Special


def _charge(schedule: type[PortfolioEntry]) -> Charge:
    def entries(inputs: Inputs, state: State) -> pl.DataFrame:
        rows = [
            (each.account, each.participant or "", int(to_cents(each.amount)))
            for each in inputs.parameters.every(schedule)
        ]
        entered = pl.DataFrame(rows, {"account": pl.String, "participant": pl.String, "amount": pl.Int64}, orient="row")
        return by_portfolio(entered, inputs.reference.accounts).group_by(PORTFOLIO).sum()

    def compute(sheet: Sheet) -> Figures:
        return Figures(
            {schedule.key: sheet.aligned(entries(sheet.inputs, sheet.state))["amount"].fill_null(0).to_numpy()}
        )

    formula = "the sum of the approved entries for this portfolio that hold on the run's date"
    component = Component(schedule.key, schedule.title, formula, schedules=(schedule.key,), feeds=(), in_total=True)
    return Charge(schedule.divisions, compute, (component,), reaches=entries)


CHARGES = (_charge(Special), _charge(BlackoutPeriod))
