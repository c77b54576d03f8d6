"""What each portfolio and position loses in a scenario, or in a multiple of it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from charges.engine.addons.repo import days_and_positions
from charges.engine.arrays import flags, frame, known, taken
from charges.engine.cents import Cents, Floats, sum_by, to_cents
from charges.engine.inputs import PORTFOLIO, UNIT_TYPES, Inputs, State
from charges.engine.portfolio.asset_groups import group_of_each
from charges.engine.portfolio.grouping import portfolio_of
from charges.engine.run import open_sheet
from charges.engine.stress.bond_returns import BondReturns
from charges.engine.stress.scenario import Scenario
from charges.engine.stress.share_returns import ShareReturns
from charges.engine.var.bonds import has_terms
from margin_admin.errors import refuse_if
from members.terms import NSCC
from parameters.schedules.rules.liquidity import AssetGroups

if TYPE_CHECKING:
    from scipy import sparse

REPO_POSITION = "Repos"
Returns = Callable[[float], Floats]  # by security, at a multiple of the scenario


class Exposure:
    """A close's positions and repos, under some scenarios."""

    def __init__(self, inputs: Inputs, scenarios: Sequence[Scenario]) -> None:
        sheet, faults = open_sheet(inputs, State())
        refuse_if(faults)
        self.scenarios = scenarios
        self._inputs, self._holdings = sheet.inputs, sheet.holdings
        self.portfolios = sheet.portfolios[PORTFOLIO]
        securities, groups = self._holdings.securities, inputs.parameters[AssetGroups].groups
        self._is_bond = self._holdings.held()
        self._shares = None
        if inputs.division == NSCC:
            is_a_bond_fund = flags(securities["category"] == "etp_fixed_income") & known(securities["duration"])
            self._is_bond &= (~self._holdings.is_of_type(UNIT_TYPES) & has_terms(securities)) | is_a_bond_fund
            self._shares = ShareReturns(securities["security"], inputs.reference.securities, groups, inputs.day)
        codes = [group.code for group in groups]
        group = group_of_each(securities, groups, inputs.day)
        self._bonds = BondReturns(securities, self._is_bond, codes, group, inputs.day)
        self._returns = [self._returns_in(scenario) for scenario in scenarios]

    def _returns_in(self, scenario: Scenario) -> Returns:
        rise, shares = self._bonds.rise(scenario), self._shares
        if shares is None:
            return lambda multiple: self._bonds.returns(rise * multiple)
        own, of_group = shares.stated(scenario)
        on_the_curve = self._is_bond & ~shares.is_named(own, of_group)

        def at_nscc(multiple: float) -> Floats:
            by_percent = shares.returns(own * multiple, of_group * multiple, scenario.shares / 100 * multiple)
            return np.where(on_the_curve, self._bonds.returns(rise * multiple), by_percent)

        return at_nscc

    def losses(self, multiples: Floats | float = 1.0, among: Sequence[int] | None = None) -> Cents:
        """Losses as portfolios × scenarios, or × those `among` them. A gain is negative."""
        places = list(range(len(self.scenarios)) if among is None else among)
        multiples = np.broadcast_to(multiples, len(places))
        returns = np.zeros((self._holdings.securities.height, len(places)))
        for column, place in enumerate(places):
            returns[:, column] = self._returns[place](multiples[column])
        repo_rises = np.array([self.scenarios[place].repo for place in places]) * multiples / 1e4
        losses = np.outer(self._repo_positions, repo_rises) - self._values @ returns
        return to_cents(losses + self._unsure_gains(returns))

    def _unsure_gains(self, returns: Floats) -> Floats:
        """The gains of TIPS that have never had an index ratio, as portfolios × scenarios. They offset nothing."""
        holdings = self._holdings
        unsure = holdings.is_of_unknown_size
        gains = np.zeros((holdings.count, returns.shape[1]))
        by_position = holdings.value[unsure, None] * returns[holdings.s[unsure]]
        np.add.at(gains, holdings.p[unsure], np.maximum(by_position, 0))
        return gains

    def positions(self, place: int) -> pl.DataFrame:
        """Each position's value and loss in one scenario. A portfolio's repos are one row."""
        holdings = self._holdings
        move = self._returns[place](1.0)[holdings.s]
        loss = -holdings.value * move
        held = frame(
            taken(self.portfolios, holdings.p),
            security=taken(holdings.securities["security"], holdings.s),
            value=to_cents(holdings.value),
            move=move,
            loss=to_cents(np.where(holdings.is_of_unknown_size, np.maximum(loss, 0), loss)),
        )
        p = np.flatnonzero(self._repo_positions)
        position, rise = self._repo_positions[p], self.scenarios[place].repo / 1e4
        repos = frame(
            taken(self.portfolios, p),
            security=pl.repeat(REPO_POSITION, len(p), eager=True),
            value=to_cents(position),
            move=np.full(len(p), -rise),
            loss=to_cents(position * rise),
        )
        return pl.concat([held, repos])

    @cached_property
    def _values(self) -> "sparse.csr_array":
        return self._holdings.matrix(self._holdings.value)

    @cached_property
    def _repo_positions(self) -> Floats:
        """Each portfolio's net repo position: longs less shorts."""
        repos = self._inputs.repos
        _, position = days_and_positions(repos, self._inputs.day)
        holder = portfolio_of(repos, self._holdings.portfolios)
        return sum_by(holder, position, self._holdings.count)
