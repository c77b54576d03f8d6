"""What a check tests as one: each portfolio, or a whole unsegregated sponsored account (SR-FICC-2025-005).

Such an account has a row of its own, with no participant. That row holds no position, and takes the whole charge.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, each_once, equal, frame, is_among, kept, picked, rows_of, stacked, taken
from charges.engine.cents import Cents, Flags, Indexes, cents_by
from charges.engine.charge import Sheet
from charges.engine.inputs import Inputs, no_portfolios
from charges.engine.portfolio.grouping import is_pooled_account, stretches
from parameters.schedules.rules.intraday import GsdIntradayMtm


def _by_account(inputs: Inputs) -> bool:
    return any(schedule.unit == "account" for schedule in inputs.parameters.every(GsdIntradayMtm))


def account_rows(inputs: Inputs, recalled: pl.DataFrame) -> pl.DataFrame:
    """A row with no participant for each active sponsored account that is tested whole."""
    if not _by_account(inputs):
        return no_portfolios()
    accounts = inputs.reference.accounts
    active = each_once(stacked(recalled["account"], taken(inputs.positions["account"], stretches(inputs.positions))))
    return frame(
        kept(accounts["account"], is_pooled_account(accounts) & is_among(accounts["account"], active)), participant=""
    )


@dataclass(frozen=True)
class Units:
    """Which row a check tests for each portfolio: its own, or its whole account's."""

    of: Indexes  # by portfolio: the row that is tested for it
    is_account: Flags

    @classmethod
    def in_sheet(cls, sheet: Sheet) -> "Units":
        # Once charged as one, it stays one until the next cycle, or the same loss would be called again.
        as_one = (sheet.recalled("baseline") != 0) | _by_account(sheet.inputs)
        accounts = sheet.portfolios["account"]
        is_account = is_pooled_account(sheet.portfolios) & equal(sheet.portfolios["participant"], "") & as_one
        accounts_row = picked(np.flatnonzero(is_account), rows_of(accounts, kept(accounts, is_account)), ABSENT)
        return cls(np.where(accounts_row == ABSENT, np.arange(len(accounts)), accounts_row), is_account)

    def summed(self, amounts: Cents) -> Cents:
        """The amounts summed onto the row that is tested for each portfolio."""
        return cents_by(self.of, amounts, len(self.of))

    def of_any(self, flags: Flags) -> Flags:
        """The flags, with a whole account's set if any participant's is. Its own row has no history."""
        some = np.bincount(self.of, flags & ~self.is_account, len(self.of)) > 0
        return np.where(self.is_account, some, flags)

    def least(self, figures: np.ndarray) -> np.ndarray:
        """The figures, with a whole account's taken as the least of its participants'."""
        found = figures.copy()
        for row in np.flatnonzero(self.is_account):
            own = figures[(self.of == row) & ~self.is_account]
            found[row] = own.min() if len(own) else figures[row]
        return found
