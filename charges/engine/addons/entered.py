"""Amounts that staff enter for a portfolio and a span of dates."""

import polars as pl

from charges.engine.arrays import frame, only, picked, texts
from charges.engine.cents import cents_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet
from charges.engine.inputs import PORTFOLIO, Inputs, State, no_portfolios
from charges.engine.portfolio.grouping import by_portfolio, misplaced
from charges.engine.portfolio.numbering import found_among, in_order, named, numbers_of
from margin_admin.errors import Fault, refuse_if
from parameters.schedules.rules.declarations import BlackoutPeriod, PortfolioEntry, Special


def _charge(schedule: type[PortfolioEntry]) -> Charge:
    def entries(inputs: Inputs, state: State) -> pl.DataFrame:
        entered = inputs.parameters.every(schedule)
        if not entered:
            return no_portfolios(amount=pl.Int64)
        rows = frame(
            account=texts([each.account for each in entered]),
            participant=texts([each.participant or "" for each in entered]),
        )
        numbers = numbers_of(by_portfolio(rows, inputs.reference.accounts))
        portfolios = in_order(numbers)
        amounts = to_cents([each.amount for each in entered])
        return frame(named(portfolios), amount=cents_by(found_among(numbers, portfolios), amounts, len(portfolios)))

    def compute(sheet: Sheet) -> Figures:
        entered = entries(sheet.inputs, sheet.state)
        if entered.height:
            _refuse_impossible(entered, sheet.inputs, schedule.title)
        return Figures({schedule.key: picked(entered["amount"].to_numpy(), sheet.rows_in(entered), 0)})

    formula = "the sum of the approved entries for this portfolio that hold on the run's date"
    component = Component(schedule.key, schedule.title, formula, schedules=(schedule.key,), feeds=(), in_total=True)
    return Charge(schedule.divisions, compute, (component,), reaches=entries, reads=Reads.FIGURES)


def _refuse_impossible(entered: pl.DataFrame, inputs: Inputs, title: str) -> None:
    """Refuse an entry that invents a portfolio. It may outlast a relationship, so only the account's kind counts."""
    wrong = misplaced(frame(only(entered, *PORTFOLIO), date=inputs.day), inputs.reference)
    refuse_if(
        Fault(f"{title}: {row['problem']}", remedy="Correct the entry.")
        for row in wrong.iter_rows(named=True)
        if not row["participant"] or not row["type"].endswith("omnibus")
    )


CHARGES = (_charge(Special), _charge(BlackoutPeriod))
