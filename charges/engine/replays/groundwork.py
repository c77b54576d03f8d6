"""A cycle in two steps, so that a study's days can be shared among workers.

Its groundwork is all that follows from the book alone: most of the time, and no use for an earlier run. The rest builds
on earlier cycles, so it must go in order, but it reads no position.
"""

from dataclasses import dataclass, field, replace

import polars as pl

from charges.engine.arrays import frame, only, picked
from charges.engine.catalogue import charges_of
from charges.engine.cents import Flags
from charges.engine.charge import Charge, Reads, Sheet
from charges.engine.inputs import CHECK, CYCLE, PORTFOLIO, Inputs, Outcome, State
from charges.engine.portfolio.holdings import Holdings, net_and_price, pricing_faults
from charges.engine.portfolio.numbering import found_among, numbers_of
from charges.engine.run import charges_in_force, compute_charges, outcome_of, outstanding_inputs, portfolios_to_margin
from charges.engine.var.feed import FED

FEEDS = ("positions", "repos", "yields", "real_yields", "baskets")  # only the groundwork reads these


def can_be_split(inputs: Inputs) -> bool:
    """Whether a cycle can be computed in two steps: every charge, and any added intraday one, says what it reads."""
    added = [charge for charge in charges_of(inputs.division, CHECK) if charge.switch]
    charges = charges_in_force(inputs) + [charge for charge in added if charge.is_on(inputs.parameters)]
    return all(charge.reads is not Reads.ANYTHING for charge in charges)


def groundwork(inputs: Inputs) -> pl.DataFrame:
    """The figures that follow from the book alone, with a row for each portfolio."""
    charges = [charge for charge in charges_in_force(inputs) if not charge.recall]
    inputs, holders, faults = outstanding_inputs(inputs)
    portfolios = portfolios_to_margin(inputs, State(), holders, charges)
    holdings = net_and_price(inputs.positions, portfolios, inputs)
    sheet = Sheet(inputs, State(), holdings, explains=False)
    compute_charges(sheet, charges, faults + pricing_faults(holdings, inputs))
    facts = {"has_positions": holdings.has_positions, "mark": holdings.mark, FED.name: sheet.terms[FED.name]}
    return frame(only(sheet.portfolios, *PORTFOLIO), **facts, **{name: sheet[name] for name in _of_the_book(charges)})


def is_out_of_date(laid: pl.DataFrame, division: str) -> bool:
    """Whether the groundwork was laid before an upgrade added a charge to it."""
    added = [charge for charge in charges_of(division, CYCLE) if charge.erratum]
    return any(name not in laid.columns for name in _of_the_book(added))


def _of_the_book(charges: list[Charge]) -> list[str]:
    return [each.name for charge in charges if charge.reads is Reads.THE_BOOK for each in charge.components]


@dataclass(frozen=True)
class _Summary(Holdings):
    """Holdings of which only the mark, and whether there were positions, are still at hand."""

    had_positions: Flags = field(kw_only=True)

    @property
    def has_positions(self) -> Flags:
        return self.had_positions


def cycle_from_groundwork(inputs: Inputs, state: State, laid: pl.DataFrame) -> Outcome:
    """The cycle's figures from its groundwork, with no terms, workings or warnings about its data."""
    charges = charges_in_force(inputs)
    portfolios = portfolios_to_margin(inputs, state, laid, charges)
    row = found_among(numbers_of(portfolios), numbers_of(laid))
    none = net_and_price(inputs.positions.clear(), portfolios, inputs)
    mark = picked(laid["mark"].to_numpy(), row, 0)
    had_positions = picked(laid["has_positions"].to_numpy(), row, False)
    holdings = _Summary(**vars(replace(none, mark=mark)), had_positions=had_positions)
    sheet = Sheet(inputs, state, holdings, explains=False)
    sheet.amounts |= {name: picked(laid[name].to_numpy(), row, 0) for name in _of_the_book(charges)}
    sheet.terms[FED.name] = picked(laid[FED.name].to_numpy(), row, False)
    rest = [charge for charge in charges if charge.reads is Reads.FIGURES]
    return outcome_of(sheet, compute_charges(sheet, rest, []), [])
