"""The stress buffer: part of the gap between market VaR and the worst losses of all the history there is.

The gap is wide in calm markets and closes as VaR rises, so margin is there before a crisis and rises less in one.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import polars as pl

from charges.engine.arrays import frame
from charges.engine.cents import Flags, Floats, Indexes, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.var import curve_risk
from charges.engine.var.bonds import Dates
from charges.engine.var.feed import FED, fed_var
from charges.engine.var.quantile import largest, losses_in_blocks
from charges.engine.var.share_history import liquidity, past_returns
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS, NSCC
from parameters.schedules.rules.stress_buffer import StressBuffer
from parameters.schedules.rules.var import Var

_FIVE_YEARS = 1250
_LONGEST_CLOSURE = np.timedelta64(7, "D")  # between two closes: NYSE's in September 2001
_BLOCK = 256  # portfolios of shares whose losses are held at once


@dataclass(frozen=True)
class _PastLosses:
    dates: Dates  # of each period's last day
    periods: Indexes  # by portfolio: how many of them its history reaches
    blocks: Iterable[tuple[Indexes, Floats]]  # some portfolios, and their loss in each period


def _of_bonds(sheet: Sheet, most: int) -> _PastLosses | None:
    modelled = sheet.once(curve_risk.modelled)
    if not modelled.any():
        return None
    risk = sheet.once(curve_risk.risk_of_modelled)
    horizon = sheet.parameters[Var].horizon_days
    ends = np.arange(horizon, len(risk.curves.dates))[-most:]
    moves = risk.curves.moves(ends, horizon)
    moves[_spans_a_hole(risk.curves.dates, horizon)[-most:]] = 0
    return _PastLosses(risk.curves.dates[ends], len(ends) * modelled, losses_in_blocks(risk.exposure, moves))


def _of_shares(sheet: Sheet, most: int) -> _PastLosses | None:
    holdings = sheet.holdings
    modelled = sheet.once(liquidity).liquid & ~fed_var(sheet)[0][holdings.p]
    if not modelled.any():
        return None
    horizon = sheet.parameters[Var].horizon_days
    closed_on, returns = past_returns(sheet, most)
    dates = closed_on[horizon:]
    is_missing = np.isnan(returns)
    returns[is_missing] = 0
    returns[:, _spans_a_hole(closed_on, horizon)] = 0
    # Years that only other shares have must not thin out a portfolio's tail.
    periods = np.zeros(holdings.count, dtype=np.intp)
    since_its_first = len(dates) - is_missing.argmin(axis=1)
    np.maximum.at(periods, holdings.p[modelled], since_its_first[holdings.s[modelled]])
    lost_by_a_rise = holdings.matrix(-holdings.value * modelled)
    portfolios = np.flatnonzero(periods)
    some = (portfolios[start : start + _BLOCK] for start in range(0, len(portfolios), _BLOCK))
    return _PastLosses(dates, periods, ((rows, lost_by_a_rise[rows] @ returns) for rows in some))


def _spans_a_hole(dates: Dates, horizon: int) -> Flags:
    """Whether each period spans a hole in the history, as between an old crisis and the recent years."""
    holes_so_far = np.append(0, (np.diff(dates) > _LONGEST_CLOSURE).cumsum())
    return np.asarray(holes_so_far[horizon:] > holes_so_far[:-horizon])


def _figures(sheet: Sheet, past: _PastLosses | None, add_on: str) -> Figures:
    schedule = sheet.parameters[StressBuffer]
    periods = past.periods if past else np.zeros(sheet.holdings.count, dtype=np.intp)
    counted = _in_the_tail(periods, schedule.tail)
    tail_loss = np.zeros(len(periods))
    worst = []
    if past:
        for rows, losses in past.blocks:
            tail_loss[rows] = _mean_of_the_largest(losses, counted[rows])
            if sheet.detailed:
                worst += [_worst_periods(p, past.dates, own, counted[p]) for p, own in zip(rows, losses, strict=True)]
    tail_cents = to_cents(np.maximum(tail_loss, 0))
    gap = np.maximum(tail_cents + sheet[add_on] - sheet["market_var"], 0) * (periods > 0)
    terms = {
        "tail_loss": tail_cents / 100,
        "tail_count": counted,
        "past_periods": periods,
        "buffer_share": schedule.share,
    }
    tables = {"buffer_periods": pl.concat(worst)} if worst else {}
    return Figures(
        {"stress_buffer": to_cents(schedule.share * gap / 100)}, terms, tables, _thin_history(past, schedule)
    )


def _thin_history(past: _PastLosses | None, schedule: StressBuffer) -> list[str]:
    if not past:
        return []
    enough = min(_FIVE_YEARS, 0.75 * schedule.lookback_days)
    if len(past.dates) < enough:
        return ["The stress buffer rests on under five years of history, which may hold no crisis. Deliver more."]
    if np.any((past.periods > 0) & (past.periods < enough)):
        return ["Some portfolios hold only shares with under five years of closes, so their stress buffer may be low."]
    return []


def _in_the_tail(periods: Indexes, tail: float) -> Indexes:
    """How many periods are in the tail: ⌈tail × n⌉, exactly, since floats get it wrong at round n."""
    share = Fraction(str(tail))
    return np.array([-(-share.numerator * n // share.denominator) for n in periods.tolist()], dtype=np.intp)


def _mean_of_the_largest(losses: Floats, counts: Indexes) -> Floats:
    falling = np.sort(largest(losses, int(counts.max())), axis=1)[:, ::-1]
    return np.asarray(falling.cumsum(axis=1)[np.arange(len(counts)), counts - 1] / counts)


def _worst_periods(p: int, dates: Dates, losses: Floats, count: int) -> pl.DataFrame:
    worst = np.argsort(-losses, kind="stable")[:count]
    return frame(p=np.full(count, p), date=dates[worst], period_loss=losses[worst], part=losses[worst] / count)


def _charge(
    divisions: tuple[str, ...], losses: Callable[[Sheet, int], _PastLosses | None], add_on: str, *history: str
) -> Charge:
    """The stress buffer of those divisions. `add_on` is the component that market VaR adds to its own loss."""

    def compute(sheet: Sheet) -> Figures:
        return _figures(sheet, losses(sheet, sheet.parameters[StressBuffer].lookback_days), add_on)

    def formula(values: Mapping[str, Any]) -> str:
        if values[FED.name]:
            return "nothing: market VaR came from the var feed"
        return f"{{buffer_share}} × max(0, {{tail_loss}} + {{{add_on}}} − {{market_var}})"

    columns = (Term("date", "Period ending", Unit.TEXT), Term("period_loss", "Loss"), Term("part", "Part of the mean"))
    component = Component(
        "stress_buffer",
        "Stress buffer",
        formula,
        "The tail loss is the mean of the {tail_count} worst losses that today's positions would have made in "
        "{past_periods} past liquidation periods. The buffer builds up in calm markets, and is used up as VaR rises.",
        (Working("buffer_periods", "The losses in the tail", columns),),
        ("stress_buffer", "var"),
        ("positions", "prices", *history),
        in_total=True,
    )
    terms = (
        Term("tail_loss", "Tail loss"),
        Term("tail_count", "Number in the tail", Unit.NUMBER, confidential=True),
        Term("past_periods", "Number of periods", Unit.NUMBER, confidential=True),
        Term("buffer_share", "Share", Unit.FRACTION, confidential=True),
    )
    return Charge(divisions, compute, (component,), terms, switch=StressBuffer, reads=Reads.THE_BOOK)


CHARGES = (
    _charge(FIXED_INCOME_DIVISIONS, _of_bonds, "spread_risk", "yields", "real_yields"),
    _charge((NSCC,), _of_shares, "bid_ask"),
)
