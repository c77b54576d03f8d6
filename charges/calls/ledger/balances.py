"""Gathers accounts' balances from the store, and values those that are collateral."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

from charges.calls.collateral.timeline import ApprovedChange, CollateralTimeline, CyclePrices, ReportedBalance, Wire
from charges.calls.doubts.counting import counted_balances
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.facts import BalanceStruck, Revalued
from charges.calls.ledger.reported import StruckAt, market_at, schedules_at
from charges.calls.models import CollateralChange, RecordedPayment
from charges.engine.deposits.collateral import CASH, Market
from charges.engine.inputs import CYCLE
from charges.feeds.book import Book
from charges.feeds.feed import EVER
from charges.runs.models import Requirement, current
from charges.runs.provisional.reading import required_rows
from margin_admin.clock import AsOf, now
from margin_admin.units import cents


@dataclass(frozen=True)
class _Balances:
    """One account's balances as facts for its ledger, with the timeline of its collateral."""

    facts: list[BalanceStruck | Revalued]
    as_of: AsOf | None  # of the latest that has been struck
    next_struck_at: dt.datetime | None
    collateral: CollateralTimeline[CollateralChange] | None  # None for one with only the deposits feed, and no change


def balances_of(
    book: Book, division: str, since: Mapping[str, dt.datetime | None], struck_at: StruckAt, doubts: Doubts
) -> dict[str, _Balances]:
    """Each account's balances, from its last before its time in `since`; with no time, from its first."""
    changes = _load_changes(since)
    moment = now()
    struck: dict[str, list[tuple[AsOf, ReportedBalance]]] = {}
    coming: dict[str, dt.datetime | None] = {}
    for first_day, accounts in _by_first_day(since, changes).items():
        for account, own in counted_balances(book, division, accounts, first_day, struck_at, doubts).items():
            struck[account] = [(as_of, each) for as_of, each in own if each.at <= moment]
            coming[account] = min((each.at for _, each in own if each.at > moment), default=None)

    securities = {name for own in struck.values() for _, each in own for name in each.quantities}
    securities |= {name for own in changes.values() for change in own for name in change.legs}
    valued = [
        account for account in since if changes[account] or any(each.is_collateral for _, each in struck[account])
    ]
    # One query for the schedule and one read of each cycle's prices serve every account, and only when needed.
    schedules = cache(partial(schedules_at, division))
    market = cache(lambda cycle: market_at(book, division, cycle, securities, schedules(), doubts))
    cycles = _load_cycles(division, {account: since[account] for account in valued}, market, struck_at)
    wires = _load_wires(changes)
    found = {}
    for account, own in struck.items():
        as_of = own[-1][0] if own else None
        if account not in cycles:
            facts = [
                BalanceStruck(each.at, cents(each.quantities[CASH]), each.label, is_doubted=each.is_doubted)
                for _, each in own
            ]
            found[account] = _Balances([*facts], as_of, coming[account], None)
            continue
        before_any_cycle = CyclePrices(moment, partial(market, None), requirement=0, label="")
        collateral = CollateralTimeline[CollateralChange](account, before_any_cycle)
        approvals = [
            ApprovedChange(change.approved_at, change, change.legs, _asked_at(change)) for change in changes[account]
        ]
        collateral.take([*(each for _, each in own), *cycles[account], *approvals, *wires[account]])
        found[account] = _Balances(collateral.facts, as_of, coming[account], collateral)
    return found


def _by_first_day(
    since: Mapping[str, dt.datetime | None], changes: Mapping[str, list[CollateralChange]]
) -> dict[dt.date | None, list[str]]:
    """The accounts whose balances are read together. A change needs them from when it was asked for."""
    found = defaultdict[dt.date | None, list[str]](list)
    starts = {account: start for account, start in since.items() if start}
    earliest = min(starts.values(), default=now())
    for account in since:
        if account in starts:
            first = min([earliest, *map(_asked_at, changes[account])])
            found[AsOf.of(first).day].append(account)
        else:
            found[None].append(account)
    return found


def _load_changes(since: Mapping[str, dt.datetime | None]) -> dict[str, list[CollateralChange]]:
    """Each account's changes, oldest first, that were set aside at its time or at the approval of one that was."""
    found = defaultdict[str, list[CollateralChange]](list)
    reach = dict(since)
    standing = CollateralChange.objects.filter(account__in=list(since), cancelled_at=None).select_related("proposal")
    for change in standing.order_by("-id"):
        start = reach[change.account_id]
        if not start or not change.shown_at or change.shown_at >= start:
            found[change.account_id].insert(0, change)
            reach[change.account_id] = start and min(start, change.approved_at)
    return found


def _asked_at(change: CollateralChange) -> dt.datetime:
    return change.proposal.created_at


def _load_wires(changes: Mapping[str, list[CollateralChange]]) -> dict[str, list[Wire]]:
    found = defaultdict[str, list[Wire]](list)
    if first := {account: own[0].approved_at for account, own in changes.items() if own}:
        payments = RecordedPayment.objects.filter(account__in=list(first), made_at__gte=min(first.values()))
        for payment in payments.filter(reversed_at=None, repeats=None):
            found[payment.account_id].append(Wire(payment.made_at, float(payment.amount)))
    return found


def _load_cycles(
    division: str,
    since: Mapping[str, dt.datetime | None],
    market: Callable[[AsOf], Market],
    struck_at: Callable[[AsOf], dt.datetime],
) -> dict[str, list[CyclePrices]]:
    """The cycles that value each account's collateral, from the one in force at the earliest of those times."""
    if not since:
        return {}
    cycles = current(division=division, kind=CYCLE)
    if all(since.values()):
        first_day = AsOf.of(min(filter(None, since.values()))).day
        in_force = cycles.filter(date__lt=first_day).values_list("as_of", flat=True).first()
        cycles = cycles.filter(as_of__gte=in_force or EVER)
    times = dict(cycles.order_by("as_of").values_list("pk", "as_of"))
    rows = required_rows(Requirement.objects.filter(run__in=cycles.values("pk"), account__in=list(since)))
    required = {(row.run, row.account): cents(row.amount) for row in rows}
    return {
        account: [
            CyclePrices(struck_at(as_of), partial(market, as_of), required.get((run, account), 0), as_of.label)
            for run, as_of in times.items()
        ]
        for account in since
    }
