"""A snapshot netted, priced and numbered once, for every charge to share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from charges.engine.cents import Cents, Flags, Floats, Indexes, sum_by, to_cents
from charges.engine.inputs import UNIT_TYPES, Inputs
from charges.engine.portfolios import portfolio_of
from margin_admin.errors import Fault, listed
from parameters.schedules.var import AT_CONTRACT_PRICE, Var

MISSING_PRICE = "missing_price"
PER_UNIT = pl.when(pl.col("type").is_in(UNIT_TYPES)).then(1.0).otherwise(pl.col("factor") / 100)


@dataclass(frozen=True)
class Holdings:
    """Position i is `quantity[i]` of security `s[i]` in portfolio `p[i]`, ordered by portfolio and then security."""

    portfolios: pl.DataFrame
    securities: pl.DataFrame  # those in the snapshot, with their prices; `scale` turns quantity × price into dollars
    p: Indexes
    s: Indexes
    quantity: Floats
    value: Floats
    mark: Cents  # by portfolio

    @property
    def count(self) -> int:
        return self.portfolios.height

    @cached_property
    def has_positions(self) -> Flags:
        return np.bincount(self.p, minlength=self.count) > 0

    def total(self, values: Floats | Flags) -> Floats:
        return sum_by(self.p, values, self.count)

    def of_security(self, expression: pl.Expr) -> np.ndarray:
        """A property of each position's security."""
        return np.asarray(self.securities.with_columns(it=expression)["it"].to_numpy()[self.s])

    def held(self, among: Flags | None = None) -> Flags:
        """By security: whether any of these positions is in it."""
        return np.bincount(self.s if among is None else self.s[among], minlength=self.securities.height) > 0

    def matrix(self, values: Floats) -> sparse.csr_array:
        starts = np.searchsorted(self.p, np.arange(self.count + 1))
        return sparse.csr_array((values, self.s, starts), shape=(self.count, self.securities.height))

    def names(self, among: Flags | slice = slice(None)) -> pl.DataFrame:
        return pl.DataFrame({"p": self.p[among], "security": self.securities["security"].gather(self.s[among])})


def places(names: pl.Series, among: pl.Series) -> Indexes:
    """Where each name stands among these, which are distinct and include it."""
    return names.cast(pl.Enum(among)).to_physical().to_numpy().astype(np.intp)


def priced(names: pl.Series, inputs: Inputs) -> pl.DataFrame:
    return (
        names.unique()
        .to_frame("security")
        .join(inputs.reference.securities, on="security", how="left")
        .join(inputs.prices.rename({"as_of": "priced_at"}), on="security", how="left")
        .sort("security")
        .with_row_index("s")
    )


def hold(rows: pl.DataFrame, portfolios: pl.DataFrame, inputs: Inputs) -> Holdings:
    # A stand-in price lets a run that will be refused go on to find its other faults.
    securities = (
        priced(rows["security"], inputs)
        .with_columns(pl.col("price").fill_null(100.0), pl.col("factor").fill_null(1.0))
        .with_columns(scale=PER_UNIT, at_contract_price=False)
    )
    p, s = portfolio_of(rows, portfolios), places(rows["security"], securities["security"])
    quoted = securities.height
    if inputs.parameters[Var].unpriced == AT_CONTRACT_PRICE:
        securities, s = _at_contract_prices(rows, securities, p, s)
    quantity, price, scale = rows["quantity"].to_numpy(), securities["price"].to_numpy(), securities["scale"].to_numpy()
    # Prices are decimals, so rounding their difference removes only binary noise.
    gain = quantity * np.round(price[s] - rows["contract_price"].to_numpy(), 11) * scale[s] * (s < quoted)
    mark = to_cents(sum_by(p, gain, portfolios.height))

    # The imaginary part carries the gross, against which a residue such as 0.1 + 0.2 − 0.3 is seen to be nothing.
    shape = (portfolios.height, securities.height)
    netted = sparse.csr_array((quantity + 1j * np.abs(quantity), (p, s)), shape=shape).tocoo()
    kept = np.abs(netted.data.real) > netted.data.imag * 1e-14
    p, s, net = netted.row[kept].astype(np.intp), netted.col[kept].astype(np.intp), netted.data.real[kept]
    return Holdings(portfolios, securities, p, s, net, net * (price * scale)[s], mark)


def _at_contract_prices(
    rows: pl.DataFrame, securities: pl.DataFrame, p: Indexes, s: Indexes
) -> tuple[pl.DataFrame, Indexes]:
    """Each position with no price becomes a security of its own, so that no member's trade values another's."""
    lacking = (securities["priced_at"].is_null() & securities["type"].is_not_null()).to_numpy()[s]
    if not lacking.any():
        return securities, s
    size = pl.col("quantity").abs()
    unpriced = rows.with_columns(p=p, s=s).with_row_index("row").filter(lacking)
    positions = unpriced.group_by("p", "s").agg("row", price=(size * pl.col("contract_price")).sum() / size.sum())
    positions = positions.filter(pl.col("price") > 0).sort("s", "p").with_row_index("own", securities.height)
    added = securities[positions["s"]].with_columns(positions["price"], s=positions["own"], at_contract_price=True)
    moved = positions.explode("row")
    s = s.copy()
    s[moved["row"].to_numpy()] = moved["own"].to_numpy()
    return pl.concat([securities, added]), s


def pricing_faults(holdings: Holdings, inputs: Inputs) -> list[Fault]:
    securities = holdings.securities.with_columns(held=holdings.held())
    unknown = securities.filter(pl.col("type").is_null())["security"]
    # Rows that net to zero need no price, unless their mark needs its factor.
    needed = pl.col("type").is_not_null() & (pl.col("held") | pl.col("type").is_in(["tips", "mortgage"]))
    if inputs.parameters[Var].unpriced == AT_CONTRACT_PRICE:  # only a contract price of 0 leaves nothing to go on
        needed &= pl.col("held") & ~pl.col("at_contract_price")
    unpriced = securities.filter(needed & pl.col("priced_at").is_null())["security"]
    return [Fault(f"Security {name} is unknown.", value=name) for name in unknown] + [
        Fault(f"Security {name} has no price at or before {inputs.as_of.label}.", value=name, code=MISSING_PRICE)
        for name in unpriced
    ]


def stale_prices(holdings: Holdings, inputs: Inputs) -> list[str]:
    previous = inputs.calendar.shift(inputs.day, -1)
    stale = holdings.securities.filter(holdings.held()).filter(pl.col("priced_at").dt.date() < previous)
    names = stale.select(pl.format("{} ({})", "security", pl.col("priced_at").dt.date())).to_series()
    warnings = [f"Prices older than the previous Business Day: {listed(names)}."] if stale.height else []
    return warnings + _contract_price_warnings(holdings)


def _contract_price_warnings(holdings: Holdings) -> list[str]:
    names = holdings.securities.filter("at_contract_price")["security"].unique().sort()
    return [f"Valued at their contract prices, since they have no price: {listed(names)}."] if len(names) else []
