"""Which NSCC positions are liquid, and the daily returns of the securities that they are in."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.bonds import Dates
from charges.engine.cents import Flags, Floats
from charges.engine.charge import Sheet
from charges.engine.family_issued import issued_by_family
from charges.engine.inputs import BY_TYPE, SHARE_TYPES
from charges.engine.scenarios import TOO_LITTLE_HISTORY
from charges.engine.var_feed import fed_var
from margin_admin.errors import Fault, Refusal, listed
from parameters.schedules.var import EquityVar

_LARGE_MOVE = 0.5


@dataclass(frozen=True)
class Liquidity:
    liquid: Flags  # by position; one that is family-issued, or takes a haircut by type, is neither
    illiquid: Flags
    dates: Dates
    returns: Floats  # securities × dates
    warnings: list[str]


def liquidity(sheet: Sheet) -> Liquidity:
    holdings = sheet.holdings
    counted = ~sheet.once(issued_by_family) & ~holdings.of_security(pl.col("type").is_in(BY_TYPE).fill_null(False))
    liquid = counted & ~holdings.of_security(pl.col("illiquid").fill_null(False))
    modelled = liquid & ~fed_var(sheet)[0][holdings.p]
    if not modelled.any():
        nothing = np.zeros((holdings.securities.height, 0))
        return Liquidity(liquid, counted & ~liquid, np.array([], dtype="datetime64[D]"), nothing, [])

    names = _with_their_targets(sheet)
    dates, closes, closed_on = _window(sheet, names)
    with_history = ~np.isnan(closes[0]) & (closed_on * 10 >= 9 * len(dates))
    # Before a share's first close it has no return, but a jump after that still deserves a warning.
    returns = np.ascontiguousarray((closes[1:] / closes[:-1] - 1).T)
    returns[np.isnan(returns)] = 0
    held = holdings.securities.height
    jumped = holdings.held(modelled) & (np.abs(returns[:held]).max(axis=1) > _LARGE_MOVE + 1e-12)
    moves = [
        f"{holdings.securities['security'][int(s)]} on {dates[np.abs(returns[s]).argmax() + 1]}"
        for s in np.flatnonzero(jumped)
    ]
    warning = f"One-day moves of over 50%, which may be splits that the prices do not adjust for: {listed(moves)}."
    if sheet.parameters[EquityVar].proxy_history:
        _take_by_proxy(names, with_history, returns)
    liquid &= ~modelled | with_history[holdings.s]
    return Liquidity(liquid, counted & ~liquid, dates[1:], returns[:held], [warning] if moves else [])


def _with_their_targets(sheet: Sheet) -> pl.DataFrame:
    """The securities held, in their order; and after them any others that a product tracks."""
    columns = ["security", "maps_to", "leverage", "illiquid"]
    names = sheet.holdings.securities.select(columns)
    if sheet.parameters[EquityVar].proxy_history:
        listed = sheet.inputs.reference.securities
        targets = listed.filter(pl.col("security").is_in(listed["maps_to"].implode())).select(columns)
        names = pl.concat([names, targets.join(names, on="security", how="anti", maintain_order="left")])
    return names.with_row_index("s")


def _take_by_proxy(names: pl.DataFrame, with_history: Flags, returns: Floats) -> None:
    """A product that lacks only history takes its liquid target's returns, times its leverage. Changes both arrays."""
    targets = names.filter(~pl.col("illiquid").fill_null(False)).select(maps_to="security", target="s")
    products = names.join(targets.unique("maps_to", keep="first"), on="maps_to")
    product, target, leverage = (products[name].to_numpy() for name in ("s", "target", "leverage"))
    while (takes := ~with_history[product] & with_history[target]).any():  # a target may itself track another
        returns[product[takes]] = leverage[takes, None] * returns[target[takes]]
        with_history[product[takes]] = True


def _window(sheet: Sheet, held: pl.DataFrame) -> tuple[Dates, Floats, np.ndarray]:
    """The window's dates; dates × securities of closes, a gap repeating the one before; and the count of real ones."""
    needed = sheet.parameters[EquityVar].lookback_days + 1
    shares = sheet.inputs.reference.securities.filter(pl.col("type").is_in(SHARE_TYPES)).select("security")
    columns = shares.join(held.select("security", "s"), on="security", how="left").fill_null(held.height)
    rows = sheet.inputs.closes.join(columns, on="security", maintain_order="left")
    days = rows["as_of"].dt.date()
    dates = days.unique().sort().tail(needed).to_numpy()
    if len(dates) < needed:
        problem = f"Too little history: shares have closing prices on {len(dates)} dates, and VaR needs {needed}."
        remedy = (
            "Deliver earlier prices, or the var feed. A price with a time is a close only at the hour of the close."
        )
        raise Refusal(Fault(problem, remedy=remedy, code=TOO_LITTLE_HISTORY))

    # The spare last column takes the shares that nobody holds.
    closes = np.full((needed, held.height + 1), np.nan)
    inside = days.search_sorted(dates[0].item())
    within, before = rows[inside:], rows[:inside].unique("s", keep="last")
    closes[days[inside:].rle_id().to_numpy(), within["s"].to_numpy()] = within["price"].to_numpy()
    closed_on = (~np.isnan(closes)).sum(axis=0)
    previous = np.full(held.height + 1, np.nan)
    previous[before["s"].to_numpy()] = before["price"].to_numpy()
    for row in closes:
        np.copyto(row, previous, where=np.isnan(row))
        previous = row
    return dates, closes[:, :-1], closed_on[:-1]
