"""The calendars as staff have changed them."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

from margin_admin.errors import Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import record
from margin_admin.governance.models import Proposal, User
from members.terms import DIVISIONS, GSD, NSCC
from parameters import versions
from parameters.calendars.business_days import MARKETS, Calendar, SpecialDay, market_of
from parameters.models import CalendarChange
from parameters.schedules.rules.var import Var

CALENDAR_CHANGE = "calendar"
_EARLIEST_CLOSE = dt.time(10)
HOURS = {"closed": "Closed", "early": "Closing early", "open": "Open all day"}
_USUAL_CLOSE = {market_of(GSD): dt.time(17), market_of(NSCC): dt.time(16)}
_LOOKS_AHEAD = 3  # Business Days: a close is due on the next, which may be two before a volatility event


def calendar_of(market: str) -> Calendar:
    """A market's calendar, with the staff's changes."""
    return _with_its_changes(market, CalendarChange.objects.filter(market=market))


def _with_its_changes(market: str, changes: Iterable[CalendarChange]) -> Calendar:
    own = (each for each in changes if each.market == market)
    return Calendar(market, (SpecialDay(each.day, each.name, each.closed, each.closes_at) for each in own))


def calendars() -> dict[str, Calendar]:
    """Each division's calendar, with the staff's changes."""
    changes = list(CalendarChange.objects.all())
    by_market = {market: _with_its_changes(market, changes) for market in MARKETS}
    return {division: by_market[market_of(division)] for division in DIVISIONS}


def hours(special: SpecialDay | None) -> str:
    """A day's hours in words: closed, closing early, or open all day."""
    if special and special.closed:
        return "Closed"
    return f"Closes at {special.closes_at:%H:%M} New York" if special and special.closes_at else "Open all day"


def as_json(special: SpecialDay) -> dict[str, Any]:
    """A special day as requests, manifests and the public pages hold it."""
    closes_at = special.closes_at and special.closes_at.isoformat("minutes")
    return {"day": special.day.isoformat(), "name": special.name, "closed": special.closed, "closes_at": closes_at}


def from_json(stored: dict[str, Any]) -> SpecialDay:
    """The special day that `as_json` wrote."""
    closes_at = stored["closes_at"] and dt.time.fromisoformat(stored["closes_at"])
    return SpecialDay(dt.date.fromisoformat(stored["day"]), stored["name"], stored["closed"], closes_at)


def special_day(day: dt.date, name: str, hours: str, closes_at: dt.time | None) -> SpecialDay:
    """The day that someone asks for. `hours` is a key of HOURS."""
    if (hours == "early") != bool(closes_at):
        raise Refusal(Fault("An early close needs its time, and nothing else takes one.", column="closes_at"))
    return SpecialDay(day, name, hours == "closed", closes_at)


def propose(by: User, market: str, change: SpecialDay, rationale: str) -> Proposal:
    """Asks for approval of a change to one day's hours."""
    if change.day.weekday() > 4:
        raise Refusal(f"{change.day} is at a weekend, which is never a Business Day.")
    check_hours(market, change)
    if hours(change) == hours(calendar_of(market).special(change.day)):
        raise Refusal(f"{change.day} is already so in this calendar.")
    title = f"{MARKETS[market]}, {change.day}: {hours(change).lower().replace('new york', 'New York')}"
    return approvals.propose(by, CALENDAR_CHANGE, title, rationale, as_json(change) | {"market": market})


def check_hours(market: str, change: SpecialDay) -> None:
    """Refuses an early close that is before the market has traded, or is not early."""
    usual = _USUAL_CLOSE[market]
    if change.closes_at and not _EARLIEST_CLOSE <= change.closes_at < usual:
        problem = (
            f"An early close must be from {_EARLIEST_CLOSE:%H:%M} and before {usual:%H:%M} New York, "
            f"not at {change.closes_at:%H:%M}."
        )
        raise Refusal(Fault(problem, column="closes_at", remedy="The clock has 24 hours: 2 pm is 14:00."))


def apply(by: User, proposal: Proposal) -> None:
    """Stores an approved change. If it opens or closes a day, signals that the runs around that day are affected."""
    market = proposal.payload["market"]
    change = from_json(proposal.payload)
    was_open = calendar_of(market).is_business_day(change.day)
    stored = CalendarChange.objects.create(market=market, **vars(change))
    after = {"hours": hours(change), "name": change.name}
    record(by, "calendar.changed", stored, proposal.rationale, {"hours": proposal.basis}, after)
    if was_open != change.closed:
        return  # only its hours have changed, which moves no figure
    for division in (division for division in DIVISIONS if market_of(division) == market):
        horizon = versions.timeline(division=division).on(division, change.day)[Var].horizon_days
        since = calendar_of(market).shift(change.day, -max(horizon, _LOOKS_AHEAD))
        because = f"The calendar has changed on {change.day}."
        versions.changed.send(CalendarChange, by=by, division=division, since=since, because=because)
