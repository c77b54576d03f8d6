"""What a check tests as one: each portfolio, or a whole unsegregated sponsored account (SR-FICC-2025-005).

Such an account has a row of its own, with no participant. That row holds no position, and takes the whole charge.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.cents import Cents, Flags, Indexes, cents_by
from charges.engine.charge import Sheet
from charges.engine.inputs import Inputs, no_portfolios

_POOLED = (pl.col("type") == "sponsored_omnibus") & ~pl.col("segregated")


def _by_account(inputs: Inputs) -> bool:
    return any(getattr(version.values, "unit", "") == "account" for version in inputs.parameters.versions)


def account_rows(inputs: Inputs, recalled: pl.DataFrame) -> pl.DataFrame:
    if not _by_account(inputs):
        return no_portfolios()
    accounts = pl.concat([rows["account"] for rows in (inputs.positions, recalled)]).unique()
    pooled = inputs.reference.accounts.filter(_POOLED, pl.col("account").is_in(accounts.implode()))
    return pooled.select("account", participant=pl.lit(""))


@dataclass(frozen=True)
class Units:
    of: Indexes  # by portfolio: the row that is tested for it
    is_account: Flags

    @classmethod
    def in_sheet(cls, sheet: Sheet) -> "Units":
        # Once charged as one, it stays one until the next cycle, or the same loss would be called again.
        portfolios = sheet.portfolios.with_columns(as_one=(sheet.recalled("baseline") != 0) | _by_account(sheet.inputs))
        is_account = _POOLED & (pl.col("participant") == "") & pl.col("as_one")
        accounts_row = pl.col("p").filter(is_account).first().over("account")
        rows = portfolios.select(of=pl.coalesce(accounts_row, "p"), is_account=is_account)
        return cls(rows["of"].to_numpy().astype(np.intp), rows["is_account"].to_numpy())

    def summed(self, amounts: Cents) -> Cents:
        return cents_by(self.of, amounts, len(self.of))

    def of_any(self, flags: Flags) -> Flags:
        """An account's own row has no history, so it does not count."""
        some = np.bincount(self.of, flags & ~self.is_account, len(self.of)) > 0
        return np.where(self.is_account, some, flags)

    def least(self, figures: np.ndarray) -> np.ndarray:
        found = figures.copy()
        for row in np.flatnonzero(self.is_account):
            own = figures[(self.of == row) & ~self.is_account]
            found[row] = own.min() if len(own) else figures[row]
        return found
