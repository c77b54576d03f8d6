"""Each portfolio's net and gross value by asset group."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, equal, frame, kept, known, only, taken, texts
from charges.engine.cents import Flags, Floats, Indexes, sum_by
from charges.engine.charge import Sheet
from charges.engine.dates import add_years
from charges.engine.portfolio.holdings import Holdings
from charges.engine.var.bonds import Dates
from margin_admin.errors import Fault, refuse_if
from parameters.schedules.rules.liquidity import AssetGroup, AssetGroups


@dataclass(frozen=True)
class Grouped:
    groups: tuple[AssetGroup, ...]
    of_security: Indexes
    net: Floats  # portfolios × groups
    gross: Floats

    def column(self, name: str) -> Floats:
        """That parameter of each asset group."""
        return np.array([getattr(group, name) for group in self.groups], dtype=np.float64)

    def totals(self, rows: Indexes, securities: Indexes, values: Floats, count: int) -> tuple[Floats, Floats]:
        """The net and gross value of other positions than the run's, as `count` rows × groups."""
        return _net_and_gross(rows * len(self.groups) + self.of_security[securities], values, count, len(self.groups))

    def not_netting(self, holdings: Holdings, apart: Flags) -> "Grouped":
        """These groups, where the positions `apart` add their whole size to the net value."""
        if not apart.any():
            return self
        net, _ = self.totals(holdings.p, holdings.s, holdings.value * ~apart, holdings.count)
        _, size = self.totals(holdings.p, holdings.s, holdings.value * apart, holdings.count)
        return replace(self, net=net + size)

    def table(self, **columns: np.ndarray) -> pl.DataFrame:
        """A row for each group that a portfolio holds, with these figures by portfolio and group, or by group."""
        p, g = np.nonzero(self.gross)
        figures = {"net": self.net, "gross": self.gross} | columns
        by_row = {name: values[p, g] if values.ndim == 2 else values[g] for name, values in figures.items()}
        return frame(p=p, group=taken(texts([group.code for group in self.groups]), g), **by_row)


def by_asset_group(sheet: Sheet) -> Grouped:
    """Each portfolio's net and gross value by asset group. Refuses a held security that is in no group."""
    holdings, groups = sheet.holdings, sheet.parameters[AssetGroups].groups
    securities = holdings.securities
    first_fit = group_of_each(securities, groups, sheet.inputs.day)
    is_lost = holdings.held() & (first_fit == ABSENT) & known(securities["type"])
    refuse_if(
        Fault(f"Security {name} ({kind}) is in no asset group of {sheet.inputs.division}.", value=name)
        for name, kind in kept(only(securities, "security", "type"), is_lost).rows()
    )
    of_security = np.maximum(first_fit, 0)
    cells = holdings.p * len(groups) + of_security[holdings.s]
    return Grouped(groups, of_security, *_net_and_gross(cells, holdings.value, holdings.count, len(groups)))


def group_of_each(securities: pl.DataFrame, groups: tuple[AssetGroup, ...], day: dt.date) -> Indexes:
    """The index of the first asset group that each security fits, or ABSENT."""
    first_fit = np.full(securities.height, ABSENT)
    of_type = {kind: equal(securities["type"], kind) for kind in {group.type for group in groups}}
    maturity = securities["maturity"].to_numpy()
    for place, group in reversed(list(enumerate(groups))):
        if np.count_nonzero(of_type[group.type]):
            first_fit[of_type[group.type] & _fits(securities["category"], maturity, group, day)] = place
    return first_fit


def _net_and_gross(cells: Indexes, values: Floats, rows: int, groups: int) -> tuple[Floats, Floats]:
    net, gross = (sum_by(cells, each, rows * groups).reshape(rows, groups) for each in (values, np.abs(values)))
    return np.abs(net), gross


def _fits(category: pl.Series, maturity: Dates, group: AssetGroup, day: dt.date) -> Flags:
    fits = equal(category, group.category) if group.category else np.ones(len(maturity), dtype=bool)
    if group.from_years:
        fits = fits & (maturity >= np.datetime64(add_years(day, group.from_years)))
    if group.to_years is not None:
        fits = fits & (maturity < np.datetime64(add_years(day, group.to_years)))
    return fits
