"""A snapshot netted, priced and numbered once, for every charge to share."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from charges.engine.arrays import column_of, distinct, filled, flags, frame, is_among, kept, known, only, rows_of, taken
from charges.engine.cents import Cents, Flags, Floats, Indexes, sum_by, to_cents
from charges.engine.errata import BLANK_FACTOR
from charges.engine.inputs import UNIT_TYPES, Inputs
from charges.engine.portfolio.factors import FACTORED_TYPES, factors_of_positions, lacks_an_index_ratio
from charges.engine.portfolio.grouping import portfolio_of
from charges.engine.portfolio.numbering import COPY, numbers_of
from margin_admin.errors import Fault, listed
from parameters.schedules.rules.var import AT_CONTRACT_PRICE, Var

if TYPE_CHECKING:
    from scipy import sparse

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
    portfolio_of_row: Indexes = field(repr=False)  # by row of the snapshot
    portfolio_of_repo: Indexes | None = field(default=None, repr=False)  # where names are not enough, as in copies

    @property
    def count(self) -> int:
        return self.portfolios.height

    @cached_property
    def has_positions(self) -> Flags:
        return np.bincount(self.p, minlength=self.count) > 0

    @cached_property
    def numbers(self) -> Indexes:
        return numbers_of(self.portfolios)

    @cached_property
    def copy_number(self) -> Indexes:
        """By portfolio, which copy of the book it is in. No charge looks from one copy into another."""
        if COPY in self.portfolios.columns:
            return self.portfolios[COPY].to_numpy()
        return np.zeros(self.count, dtype=np.intp)

    def is_of_type(self, types: Collection[str]) -> Flags:
        """Whether each security is of one of those types."""
        return is_among(self.securities["type"], types)

    @cached_property
    def is_of_unknown_size(self) -> Flags:
        """Whether each position is in a TIPS that has never had an index ratio."""
        return flags(self.securities["is_ratio_assumed"])[self.s]

    def total(self, values: Floats | Flags) -> Floats:
        """The sum for each portfolio of a figure by position."""
        return sum_by(self.p, values, self.count)

    def held(self, among: Flags | None = None) -> Flags:
        """By security: whether any of these positions is in it."""
        return np.bincount(self.s if among is None else self.s[among], minlength=self.securities.height) > 0

    def matrix(self, values: Floats) -> "sparse.csr_array":
        """A figure by position as a sparse matrix of portfolios × securities."""
        from scipy import sparse  # only NSCC pays for the import

        starts = np.searchsorted(self.p, np.arange(self.count + 1))
        return sparse.csr_array((values, self.s, starts), shape=(self.count, self.securities.height))

    def names(self, among: Flags | slice = slice(None)) -> pl.DataFrame:
        """The `p` and security of each of those positions."""
        return frame(p=self.p[among], security=taken(self.securities["security"], self.s[among]))


def _priced(names: pl.Series, inputs: Inputs) -> pl.DataFrame:
    securities, prices = inputs.reference.securities, inputs.prices
    described = taken(securities, rows_of(names, securities["security"]))
    quoted = taken(only(prices, "as_of", "price", "factor", "factor_at"), rows_of(names, prices["security"]))
    return frame(
        column_of(np.arange(len(names), dtype=np.uint32), "s"),
        described,
        security=names,
        priced_at=quoted["as_of"],
        price=quoted["price"],
        factor=quoted["factor"],
        factor_at=quoted["factor_at"],
    )


def value_per_unit(types: pl.Series, factor: Floats) -> Floats:
    """What turns quantity × price into dollars. It matches PER_UNIT to the last bit: Polars divides by multiplying."""
    return np.where(is_among(types, UNIT_TYPES), 1.0, factor * 0.01)


def net_and_price(rows: pl.DataFrame, portfolios: pl.DataFrame, inputs: Inputs, p: Indexes | None = None) -> Holdings:
    """Net and price the rows. Where portfolios share a name, as copies do, `p` gives each row's portfolio."""
    if p is None:
        p = portfolio_of(rows, portfolios)
    names, s = distinct(rows["security"])
    securities = _priced(names, inputs)
    is_assumed = lacks_an_index_ratio(securities["type"], securities["factor_at"]) & (BLANK_FACTOR.key in inputs.errata)
    factor = factors_of_positions(securities["factor"], is_assumed, inputs.parameters)
    securities = frame(
        securities,
        price=filled(securities["price"], 100.0),  # so that a run that will be refused goes on to find its other faults
        factor=factor,
        is_ratio_assumed=is_assumed,
        scale=value_per_unit(securities["type"], factor),
        at_contract_price=False,
    )
    quoted = securities.height  # any after these is valued at its contract price, and so has no mark
    if inputs.parameters[Var].unpriced == AT_CONTRACT_PRICE:
        securities, s = _at_contract_prices(rows, securities, p, s)
    quantity = rows["quantity"].to_numpy()
    price, scale = securities["price"].to_numpy(), securities["scale"].to_numpy()
    # Prices are decimals, so rounding their difference removes only binary noise.
    gain = quantity * np.round(price[s] - rows["contract_price"].to_numpy(), 11) * scale[s] * (s < quoted)
    mark = to_cents(sum_by(p, gain, portfolios.height))

    held_by, held, net = net_positions(p, s, quantity, securities.height)
    return Holdings(portfolios, securities, held_by, held, net, net * (price * scale)[held], mark, p)


def net_positions(p: Indexes, s: Indexes, quantity: Floats, securities: int) -> tuple[Indexes, Indexes, Floats]:
    """Each position's portfolio, security and net quantity, in order."""
    if not len(p):
        return p, s, quantity
    cells, order = sorted_with_rows(p * securities + s)
    is_first = np.append(True, cells[1:] != cells[:-1])
    first_rows = order[is_first]
    net = quantity[first_rows]
    # Few positions have a second row, so only those are added up.
    repeated = np.flatnonzero(~is_first)
    position = repeated - np.arange(len(repeated)) - 1
    further = quantity[order[repeated]]
    of_several, among_them = np.unique(position, return_inverse=True)
    gross = np.abs(net[of_several])
    np.add.at(gross, among_them, np.abs(further))
    np.add.at(net, position, further)
    is_left = np.abs(net) > 0
    is_left[of_several] = nets_to_a_position(net[of_several], gross)
    if not is_left.all():
        first_rows, net = first_rows[is_left], net[is_left]
    return p[first_rows], s[first_rows], net


def nets_to_a_position(net: Floats, gross: Floats) -> Flags:
    """Whether rows net to a position. Against their gross, a residue such as 0.1 + 0.2 − 0.3 is seen to be nothing."""
    return np.asarray(np.abs(net) > gross * 1e-14)


def sorted_with_rows(cells: Indexes) -> tuple[Indexes, Indexes]:
    """The cells sorted, and the row that each came from."""
    order = np.argsort(cells, kind="stable")
    return cells[order], order


def _at_contract_prices(
    rows: pl.DataFrame, securities: pl.DataFrame, p: Indexes, s: Indexes
) -> tuple[pl.DataFrame, Indexes]:
    """Each position with no price becomes a security of its own, so that no member's trade values another's."""
    lacking = (~known(securities["priced_at"]) & known(securities["type"]))[s]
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
    """A fault for each security that is unknown, or that needs a price and has none."""
    securities = holdings.securities
    is_listed, has_price = known(securities["type"]), known(securities["priced_at"])
    # Rows that net to zero need no price, unless their mark needs its factor.
    needed = is_listed & (holdings.held() | holdings.is_of_type(FACTORED_TYPES))
    if inputs.parameters[Var].unpriced == AT_CONTRACT_PRICE:  # only a contract price of 0 leaves nothing to go on
        needed &= holdings.held() & ~flags(securities["at_contract_price"])
    unknown = kept(securities["security"], ~is_listed)
    unpriced = kept(securities["security"], needed & ~has_price)
    return [Fault(f"Security {name} is unknown.", value=name) for name in unknown] + [
        Fault(f"Security {name} has no price at or before {inputs.as_of.label}.", value=name, code=MISSING_PRICE)
        for name in unpriced
    ]


def price_warnings(holdings: Holdings, inputs: Inputs) -> list[str]:
    """Warnings of prices older than the previous Business Day, and of positions valued at contract prices."""
    previous = np.datetime64(inputs.calendar.shift(inputs.day, -1))
    securities = holdings.securities
    priced_on = securities["priced_at"].to_numpy().astype("datetime64[D]")
    is_stale = (priced_on < previous) & holdings.held()
    stale = zip(kept(securities["security"], is_stale).to_list(), priced_on[is_stale], strict=True)
    names = [f"{name} ({day})" for name, day in stale]
    warnings = [f"Prices older than the previous Business Day: {listed(names)}."] if names else []
    unpriced = sorted(set(kept(securities["security"], flags(securities["at_contract_price"]))))
    if unpriced:
        warnings.append(f"Valued at their contract prices, since they have no price: {listed(unpriced)}.")
    if assumed := sorted(set(kept(securities["security"], holdings.held(holdings.is_of_unknown_size)))):
        warnings.append(f"TIPS with no index ratio take a cautious one, and offset nothing: {listed(assumed)}.")
    return warnings
