"""Daily Liquidity Need, and the participants whose own obligations exceeded it."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, distinct, flags, frame, kept, picked, rows_of
from charges.engine.cents import Cents, Flags, Indexes, cents_by, to_cents
from charges.engine.inputs import Inputs, Reference, no_rows
from charges.engine.portfolio.families import family_numbers
from charges.engine.var.bonds import Dates
from parameters.schedules.rules.higher_of import HigherOf

_NEVER = np.iinfo(np.int64).min


def breaches(inputs: Inputs) -> pl.DataFrame:
    """Each participant's latest breach that still holds: breached_on, obligations and need in dollars, until."""
    lasts = inputs.parameters[HigherOf].business_days
    first = np.datetime64(inputs.calendar.shift(inputs.day, -lasts))
    dated = inputs.obligations["date"].to_numpy()
    is_recent = (dated >= first) & (dated < np.datetime64(inputs.day))
    if not is_recent.any():
        return no_rows(*_BREACH.items())
    rows = kept(inputs.obligations, is_recent)
    day = (dated[is_recent] - first).astype(np.intp)
    dates = first + np.arange(day.max() + 1)
    owed = to_cents(rows["receive_obligations"].to_numpy() + rows["funds_only_amount"].to_numpy())
    need = _daily_need(dates, day, rows["account"], owed, inputs)

    participants, participant = distinct(rows["participant"])
    own, has_rows = _by_day(day, participant, owed, (len(dates), len(participants)))
    exceeds = has_rows & (own > need[:, None]) & (need != _NEVER)[:, None] & flags(participants != "")
    has_breached = exceeds.any(axis=0)
    latest = (len(dates) - 1 - exceeds[::-1].argmax(axis=0))[has_breached]
    until = {date: inputs.calendar.shift(date, lasts) for date in set(dates[latest].tolist())}
    return frame(
        kept(participants, has_breached),
        breached_on=dates[latest],
        obligations=own[latest, has_breached] / 100,
        need=need[latest] / 100,
        until=pl.Series([until[date] for date in dates[latest].tolist()], dtype=pl.Date),
    )


def unreported_day(inputs: Inputs) -> dt.date | None:
    """The previous Business Day, if it has no obligations at all. One row of 0 says that there were none."""
    previous = inputs.calendar.shift(inputs.day, -1)
    is_reported = (inputs.obligations["date"].to_numpy() == np.datetime64(previous)).any()
    return None if is_reported else previous


_BREACH = {
    "participant": pl.String,
    "breached_on": pl.Date,
    "obligations": pl.Float64,
    "need": pl.Float64,
    "until": pl.Date,
}


def _by_day(day: Indexes, debtor: Indexes, owed: Cents, shape: tuple[int, int]) -> tuple[Cents, Flags]:
    """days × debtors: what each owed, and whether it had a row."""
    cells = day * shape[1] + debtor
    size = shape[0] * shape[1]
    return cents_by(cells, owed, size).reshape(shape), np.bincount(cells, minlength=size).reshape(shape) > 0


def _daily_need(dates: Dates, day: Indexes, accounts: pl.Series, owed: Cents, inputs: Inputs) -> Cents:
    """Each date's Daily Liquidity Need: the figure that was sent, or else the most that any one family owed."""
    account = rows_of(accounts, inputs.reference.accounts["account"])
    family = picked(_family_by_account(inputs.reference), account, ABSENT)
    is_listed = family != ABSENT
    sums, has_rows = _by_day(day[is_listed], family[is_listed], owed[is_listed], (len(dates), family.max() + 1))
    need = sums.max(axis=1, where=has_rows, initial=_NEVER)
    sent_on = inputs.liquidity["date"].to_numpy()
    is_within = (sent_on >= dates[0]) & (sent_on <= dates[-1])
    sent = to_cents(inputs.liquidity["daily_liquidity_need"].to_numpy())
    need[(sent_on[is_within] - dates[0]).astype(np.intp)] = sent[is_within]
    return need


def _family_by_account(reference: Reference) -> Indexes:
    """Each account's family number. A member that is market infrastructure counts by itself."""
    members = reference.members
    family = family_numbers(members, stands_apart=flags(members["market_infrastructure"]))
    return picked(family, rows_of(reference.accounts["member"], members["member"]), ABSENT)
