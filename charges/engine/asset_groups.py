"""Each portfolio's net and gross value by asset group."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.cents import Floats, Indexes, sum_by
from charges.engine.charge import Sheet
from charges.engine.dates import add_years
from margin_admin.errors import Fault, refuse_if
from parameters.schedules.liquidity import AssetGroup, AssetGroups


@dataclass(frozen=True)
class Grouped:
    groups: tuple[AssetGroup, ...]
    of_security: Indexes
    net: Floats  # portfolios × groups
    gross: Floats

    def column(self, name: str) -> Floats:
        return np.array([getattr(group, name) for group in self.groups], dtype=np.float64)

    def totals(self, rows: Indexes, securities: Indexes, values: Floats, count: int) -> tuple[Floats, Floats]:
        return _net_and_gross(rows * len(self.groups) + self.of_security[securities], values, count, len(self.groups))

    def table(self, **columns: np.ndarray) -> pl.DataFrame:
        """A row for each group that a portfolio holds, with these figures by portfolio and group, or by group."""
        p, g = np.nonzero(self.gross)
        figures = {"net": self.net, "gross": self.gross} | columns
        return pl.DataFrame(
            {"p": p, "group": pl.Series([group.code for group in self.groups]).gather(g)}
            | {name: np.broadcast_to(values, self.gross.shape)[p, g] for name, values in figures.items()}
        )


def grouped(sheet: Sheet) -> Grouped:
    holdings, groups = sheet.holdings, sheet.parameters[AssetGroups].groups
    first_fit = pl.coalesce([pl.when(_fits(group, sheet)).then(place) for place, group in enumerate(groups)])
    securities = holdings.securities.with_columns(group=first_fit)
    lost = securities.filter(holdings.held()).filter(pl.col("group").is_null() & pl.col("type").is_not_null())
    refuse_if(
        Fault(f"Security {name} ({kind}) is in no asset group of {sheet.inputs.division}.", value=name)
        for name, kind in lost.select("security", "type").iter_rows()
    )
    of_security = securities["group"].fill_null(0).to_numpy().astype(np.intp)
    cells = holdings.p * len(groups) + of_security[holdings.s]
    return Grouped(groups, of_security, *_net_and_gross(cells, holdings.value, holdings.count, len(groups)))


def _net_and_gross(cells: Indexes, values: Floats, rows: int, groups: int) -> tuple[Floats, Floats]:
    net, gross = (sum_by(cells, each, rows * groups).reshape(rows, groups) for each in (values, np.abs(values)))
    return np.abs(net), gross


def _fits(group: AssetGroup, sheet: Sheet) -> pl.Expr:
    fits = pl.col("type") == group.type
    if group.category:
        fits &= pl.col("category") == group.category
    if group.from_years:
        fits &= pl.col("maturity") >= add_years(sheet.inputs.day, group.from_years)
    if group.to_years is not None:
        fits &= pl.col("maturity") < add_years(sheet.inputs.day, group.to_years)
    return fits
