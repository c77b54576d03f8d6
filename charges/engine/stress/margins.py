"""The margin that stands against each loss, and whose it is."""

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, each_once, filled, flags, rows_of
from charges.engine.cents import Cents, Indexes, cents_by, to_cents
from charges.engine.inputs import PORTFOLIO, Inputs, Outcome
from charges.engine.portfolio.families import families_of
from parameters.schedules.rules.add_ons import Minimum


def accounts_of(inputs: Inputs, outcome: Outcome) -> pl.DataFrame:
    """Each account's member, family, requirement and deposit at that close."""
    families = families_of(inputs.reference.members)
    accounts = outcome.tables["requirements"].join(families, on="member").sort("account")
    return accounts.select("account", "member", "family", "segregated", "requirement", "deposit")


def margins_of(inputs: Inputs, outcome: Outcome, accounts: pl.DataFrame) -> pl.DataFrame:
    """A row for each unsegregated account, and for each participant of a segregated one, with its requirement."""
    minimum = int(to_cents(inputs.parameters[Minimum].amount))
    whole = accounts.filter(~pl.col("segregated")).with_columns(participant=pl.lit(""))
    totals = outcome.tables["charges"].select(*PORTFOLIO, "total")
    apart = accounts.filter("segregated").join(totals, on="account")
    apart = apart.with_columns(requirement=pl.max_horizontal("total", minimum))
    columns = [*PORTFOLIO, "member", "family", "segregated", "requirement"]
    return pl.concat([whole.select(columns), apart.select(columns)]).sort(PORTFOLIO)


class Margins:
    """The rows of `margins_of` in arrays, to set against many scenarios at once."""

    def __init__(self, accounts: pl.DataFrame, rows: pl.DataFrame, portfolios: pl.DataFrame) -> None:
        self.rows = rows
        self.families = each_once(accounts["family"])
        self._family = rows_of(rows["family"], self.families)
        self._requirement = rows["requirement"].to_numpy()
        is_apart = pl.col("account").is_in(accounts.filter("segregated")["account"].implode())
        keys = portfolios.with_columns(participant=pl.when(is_apart).then("participant").otherwise(pl.lit("")))
        placed = keys.join(rows.with_row_index("row"), on=PORTFOLIO, how="left", maintain_order="left")
        self._row: Indexes = placed["row"].cast(pl.Int64).fill_null(ABSENT).to_numpy()

        family = rows_of(accounts["family"], self.families)
        required = accounts["requirement"].to_numpy() * ~flags(accounts["segregated"])
        self.required = cents_by(family, required, len(self.families))
        self.prefunded = cents_by(family, np.minimum(required, filled(accounts["deposit"], 0)), len(self.families))
        self.knows_deposits = accounts["deposit"].count() > 0

    def lost(self, losses: Cents) -> Cents:
        """Losses as rows × scenarios. Of an account's portfolios, one that gains counts as 0."""
        is_margined = self._row != ABSENT
        return cents_by(self._row[is_margined], np.maximum(losses[is_margined], 0), self.rows.height)

    def deficiencies(self, lost: Cents) -> Cents:
        """The loss beyond each row's requirement, as rows × scenarios."""
        return np.maximum(lost - self._requirement[:, None], 0)

    def by_family(self, deficiencies: Cents) -> Cents:
        """The deficiencies summed as families × scenarios."""
        return cents_by(self._family, deficiencies, len(self.families))
