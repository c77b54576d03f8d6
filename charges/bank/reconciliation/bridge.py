"""Reconciles one day, from its facts and the day before. It reads no clock and no store."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

from charges.bank.reconciliation.breaks import ONE_SIDED, Break, Cause

ZERO = Decimal("0.00")


@dataclass(frozen=True)
class Statement:
    house_account: str
    day: dt.date
    opening: Decimal | None
    closing: Decimal


@dataclass(frozen=True)
class DayFacts:
    """What the bank and the balances say of the time since the last day that had a statement."""

    day: dt.date
    statements: Sequence[Statement]  # in the order closed
    cash: Mapping[str, Decimal]  # of every account that has had a balance
    has_balances: bool = True  # of this day's own
    matched: Sequence[Break] = ()  # each entry of a member's account, which is a break until a balance shows it
    unmatched: Decimal = ZERO  # booked by this close, on any day, and still in the queue
    of_the_house: Decimal = ZERO  # entries that are no member's money
    accepted: Collection[str] = ()  # the keys of breaks that staff have accepted


@dataclass(frozen=True)
class Day:
    """One day as reconciled. It has all that the next day needs."""

    day: dt.date
    cash: Mapping[str, Decimal]
    statements: Mapping[str, Statement] = field(default_factory=dict)  # the last of each house account
    unmatched: Decimal = ZERO
    of_the_house: Decimal = ZERO
    accepted: Decimal = ZERO
    breaks: Sequence[Break] = ()

    @property
    def at_bank(self) -> Decimal:
        return sum((each.closing for each in self.statements.values()), ZERO)

    @property
    def members_cash(self) -> Decimal:
        return sum(self.cash.values(), ZERO)

    @property
    def difference(self) -> Decimal:
        return self.at_bank - self.members_cash

    @property
    def unexplained(self) -> Decimal:
        return self.difference - self.total_of(*ONE_SIDED) - self.unmatched - self.of_the_house - self.accepted

    @property
    def short(self) -> Decimal:
        """How far the bank falls short of the members' cash. An approved return that it has paid is not owed."""
        return max(ZERO, self.total_of(Cause.RETURN) - self.difference)

    def of(self, *causes: Cause) -> list[Break]:
        return [each for each in self.breaks if each.cause in causes]

    def total_of(self, *causes: Cause) -> Decimal:
        return _total(self.of(*causes))


def reconcile(before: Day, facts: DayFacts) -> Day:
    """The day after `before`. A break that has not cleared is carried over, and keeps its age."""
    statements, gaps = _follow_statements(before, facts)
    day = Day(
        day=facts.day,
        cash=facts.cash,
        statements=statements,
        unmatched=facts.unmatched,
        of_the_house=before.of_the_house + facts.of_the_house,
        accepted=before.accepted,
        breaks=[*_missing_data(before, statements, facts), *gaps, *_one_sided(before, facts)],
    )
    if day.unexplained and day.cash:
        since = min([facts.day, *(each.since for each in before.of(Cause.UNEXPLAINED))])
        day = replace(day, breaks=[*day.breaks, Break(Cause.UNEXPLAINED, since, day.unexplained)])
    return _without_accepted(day, facts.accepted)


def _follow_statements(before: Day, facts: DayFacts) -> tuple[dict[str, Statement], list[Break]]:
    """Each house account's last statement, and a break for each that does not open where the one before closed."""
    last = dict(before.statements)
    gaps = before.of(Cause.MISSING_DAY)
    for statement in facts.statements:
        if not statement.house_account or "" in last:  # one that names no account is of all the house's money
            last = {name: each for name, each in last.items() if name == statement.house_account}
        earlier = last.get(statement.house_account)
        if earlier and statement.opening is not None and not _follows(statement, earlier):
            jump = statement.opening - earlier.closing
            gaps.append(Break(Cause.MISSING_DAY, facts.day, jump, statement.house_account, reference=str(earlier.day)))
        last[statement.house_account] = statement
    return last, gaps


def _follows(statement: Statement, earlier: Statement) -> bool:
    is_restated = statement.day == earlier.day and earlier.opening in (None, statement.opening)
    return is_restated or statement.opening == earlier.closing


def _missing_data(before: Day, statements: Mapping[str, Statement], facts: DayFacts) -> list[Break]:
    found = []
    for name, last in statements.items():
        if last.day < facts.day and last.closing:  # an emptied account may have been closed
            since = min([facts.day, *(each.since for each in before.of(Cause.NO_STATEMENT) if each.account == name)])
            found.append(Break(Cause.NO_STATEMENT, since, account=name))
    if not facts.cash or not facts.has_balances:
        found.append(Break(Cause.NO_BALANCES, facts.day))
    return found


def _one_sided(before: Day, facts: DayFacts) -> list[Break]:
    """For each account, what is left once the bank's entries are set against the changes in its cash."""
    by_account = defaultdict[str, list[Break]](list)
    for each in [*before.of(*ONE_SIDED), *facts.matched]:
        by_account[each.account].append(each)
    for account, cash in facts.cash.items():
        if account in before.cash:
            rise = cash - before.cash[account]
        else:  # a first balance shows the credits that await it; the rest was there before
            rise = min(cash, max(ZERO, _total(by_account[account])))
        if rise:
            by_account[account].append(Break(Cause.RISE if rise > 0 else Cause.FALL, facts.day, -rise, account))
    return [each for own in by_account.values() for each in _net(_without_opposites(own))]


def _without_opposites(breaks: list[Break]) -> list[Break]:
    """Drops each pair of equal and opposite amounts. Of several alike the newest goes, so no break looks younger."""
    left = dict(enumerate(breaks))
    places = defaultdict[Decimal, list[int]](list)
    for place, each in enumerate(breaks):
        amount = each.amount or ZERO
        if places[-amount]:
            del left[places[-amount].pop()], left[place]
        else:
            places[amount].append(place)
    return list(left.values())


def _net(breaks: list[Break]) -> list[Break]:
    """The oldest breaks that make up the total. The last of them may be left only in part."""
    remaining = _total(breaks)
    found = []
    for each in breaks:
        if each.amount and each.amount * remaining > 0:
            part = min(each.amount, remaining, key=abs)
            found.append(replace(each, amount=part))
            remaining -= part
    return found


def _without_accepted(day: Day, keys: Collection[str]) -> Day:
    accepted = [each for each in day.breaks if each.key in keys]
    in_the_bridge = [each for each in accepted if each.cause != Cause.MISSING_DAY]
    still_open = [each for each in day.breaks if each.key not in keys]
    return replace(day, breaks=still_open, accepted=day.accepted + _total(in_the_bridge))


def _total(breaks: Iterable[Break]) -> Decimal:
    return sum((each.amount or ZERO for each in breaks), ZERO)
