"""Many trades, each alone, in one pass of the engine.

Each trade gets a copy of the portfolios that it can move. The copies are margined side by side, and no charge looks
from one into another.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, filled, flags, frame, kept, known, only, stacked, taken
from charges.engine.cents import Flags, Indexes
from charges.engine.charge import Reads, Sheet
from charges.engine.inputs import PORTFOLIO, Inputs, State, no_portfolios
from charges.engine.portfolio.grouping import numbered, numbers_by_row
from charges.engine.portfolio.holdings import net_and_price, pricing_faults
from charges.engine.portfolio.numbering import COPY, found_among, numbers_of, pairs
from charges.engine.run import (
    amounts_by_component,
    charges_in_force,
    compute_charges,
    outstanding_inputs,
    portfolios_to_margin,
)
from charges.engine.var.feed import FED, STANDS_IN_AT


def can_be_copied(inputs: Inputs) -> bool:
    """Whether every charge in force says what it reads, so that copies can be margined side by side."""
    return all(charge.reads is not Reads.ANYTHING for charge in charges_in_force(inputs))


@dataclass(frozen=True)
class Copies:
    """Copies of portfolios, one for each trade. A position or repo with a `copy` is that copy's; all share the rest."""

    inputs: Inputs
    state: State
    # copy, account, participant, in that order; whether it `is_traded` in; the security that its trade `replaces`;
    # and, for one whose positions are left out, the VaR that it stands in at.
    portfolios: pl.DataFrame

    def computed(self) -> pl.DataFrame:
        """The portfolios, with their components in cents. One that is left with nothing to margin has no row."""
        inputs, _, faults = outstanding_inputs(self.inputs)
        positions, position_holder = self._rows(inputs.positions)
        repos, repo_holder = self._rows(inputs.repos)
        is_margined = self._owes_anyway(inputs)
        is_margined[position_holder] = True
        is_margined[repo_holder] = True
        p = is_margined.cumsum() - 1

        inputs = replace(inputs, positions=positions, repos=repos)
        holdings = net_and_price(positions, self._described(is_margined), inputs, p[position_holder])
        sheet = Sheet(inputs, self.state, replace(holdings, portfolio_of_repo=p[repo_holder]), explains=False)
        compute_charges(sheet, charges_in_force(inputs), faults + pricing_faults(holdings, inputs))
        return frame(
            kept(self.portfolios, is_margined), **amounts_by_component(sheet), **{FED.name: sheet.terms[FED.name]}
        )

    def _rows(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, Indexes]:
        """The rows of every copy, and the index of each row's portfolio."""
        if rows.is_empty():
            return rows, np.zeros(0, dtype=np.intp)
        portfolios = self.portfolios
        is_a_trade = known(rows[COPY])
        held, trades = kept(rows, ~is_a_trade), kept(rows, is_a_trade)
        whole = np.flatnonzero(~known(portfolios[STANDS_IN_AT]))
        holder, row = pairs(numbers_of(portfolios)[whole], numbers_by_row(held))
        held, holder = taken(held, row), whole[holder]
        if "security" in rows.columns and known(portfolios["replaces"]).any():
            stays = filled(held["security"] != taken(portfolios["replaces"], holder), True)
            held, holder = kept(held, stays), holder[stays]

        traded_in = np.flatnonzero(flags(portfolios["is_traded"]))
        copies = portfolios[COPY].to_numpy()[traded_in]
        is_here = np.isin(trades[COPY].to_numpy(), copies)
        trader = traded_in[np.searchsorted(copies, trades[COPY].to_numpy()[is_here])]
        return stacked(held, kept(trades, is_here)), np.concatenate([holder, trader])

    def _owes_anyway(self, inputs: Inputs) -> Flags:
        reached = numbers_of(portfolios_to_margin(inputs, self.state, no_portfolios(), charges_in_force(inputs)))
        is_reached = found_among(numbers_of(self.portfolios), reached) != ABSENT
        return is_reached | known(self.portfolios[STANDS_IN_AT])

    def _described(self, is_margined: Flags) -> pl.DataFrame:
        portfolios = kept(self.portfolios, is_margined)
        described = numbered(only(portfolios, *PORTFOLIO), self.inputs.reference)
        described = taken(described, found_among(numbers_of(portfolios), numbers_of(described)))
        return frame(described, only(portfolios, COPY, STANDS_IN_AT), p=np.arange(portfolios.height, dtype=np.uint32))
