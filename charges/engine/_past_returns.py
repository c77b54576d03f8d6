"""What shares returned over each liquidation period of their whole history."""

import numpy as np
import polars as pl

from charges.engine._columns import ByContent, distinct, rows_of
from charges.engine.bonds import Dates
from charges.engine.cents import Floats
from charges.engine.charge import Sheet
from charges.engine.share_history import held_and_tracked, indexed_closes, proxies_of
from parameters.schedules.var import EquityVar


def past_returns(sheet: Sheet, most: int) -> tuple[Dates, Floats]:
    """The dates of the closes; and held securities × periods, NaN where a close is missing at either end."""
    schedule = sheet.parameters[EquityVar]
    horizon = schedule.horizon_days
    names = held_and_tracked(sheet)
    dates, closes = _closes(sheet, names["security"], most + horizon)
    returns = closes[:, horizon:] / closes[:, :-horizon]
    returns -= 1
    if schedule.proxy_history:
        _fill_by_proxy(names, returns)
    return dates, returns[: sheet.holdings.securities.height]


def _closes(sheet: Sheet, securities: pl.Series, most: int) -> tuple[Dates, Floats]:
    """No gap is filled, since a long one would pass for a single move."""
    shares = sheet.inputs.reference.shares
    share, prices, days, starts = indexed_closes(ByContent(sheet.inputs.closes), ByContent(shares))
    dates, starts = days[-most:], starts[-most:]
    names, name = distinct(securities)
    closes = np.full((len(names) + 1, len(dates)), np.nan)  # the last row takes the shares that are not wanted
    day = np.arange(len(dates)).repeat(np.diff(starts, append=len(share)))
    closes[rows_of(shares, names)[share[starts[0] :]], day] = prices[starts[0] :]
    return dates, closes[name]


def _fill_by_proxy(names: pl.DataFrame, returns: Floats) -> None:
    """Where a product has no return, it takes its liquid target's, times its leverage."""
    product, target, leverage = proxies_of(names)
    while len(product):  # a target may itself track another
        by_proxy = np.maximum(leverage[:, None] * returns[target], -1)
        takes = np.isnan(returns[product]) & ~np.isnan(by_proxy)
        if not takes.any():
            return
        returns[product] = np.where(takes, by_proxy, returns[product])
