"""Gathers accounts' balances from the store, and values those that are collateral."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

from charges.calls.collateral.timeline import CollateralTimeline, CyclePrices, ReportedBalance
from charges.calls.doubts.counting import counted_balances
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.facts import BalanceStruck, Revalued
from charges.calls.ledger.reported import StruckAt, market_at, schedules_at
from charges.calls.models import Movement
from charges.calls.movements.loading import as_fact, movements_since, needs_facts_from, requests_beside, wires_beside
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
    collateral: CollateralTimeline[Movement] | None  # None for one with only the deposits feed, and no movement


def balances_of(
    book: Book,
    division: str,
    since: Mapping[str, dt.datetime | None],
    struck_at: StruckAt,
    doubts: Doubts,
    trying: Movement | None = None,
) -> dict[str, _Balances]:
    """Each account's balances, from its last before its time in `since`; with no time, from its first.

    `trying` is a movement that is not stored, to be taken as approved.
    """
    movements = movements_since(since)
    if trying:
        movements[trying.account_id].append(trying)
    moment = now()
    struck: dict[str, list[tuple[AsOf, ReportedBalance]]] = {}
    coming: dict[str, dt.datetime | None] = {}
    for first_day, accounts in _by_first_day(since, movements).items():
        for account, own in counted_balances(book, division, accounts, first_day, struck_at, doubts).items():
            struck[account] = [(as_of, each) for as_of, each in own if each.at <= moment]
            coming[account] = min((each.at for _, each in own if each.at > moment), default=None)

    securities = {name for own in struck.values() for _, each in own for name in each.quantities}
    securities |= {name for own in movements.values() for movement in own for name in movement.legs}
    valued = [
        account for account in since if movements[account] or any(each.is_collateral for _, each in struck[account])
    ]
    # One query for the schedule and one read of each cycle's prices serve every account, and only when needed.
    schedules = cache(partial(schedules_at, division))
    market = cache(lambda cycle: market_at(book, division, cycle, securities, schedules(), doubts))
    cycles = _load_cycles(division, {account: since[account] for account in valued}, market, struck_at)
    wires = wires_beside(movements, division, struck_at)
    requests = requests_beside(movements)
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
        collateral = CollateralTimeline[Movement](account, before_any_cycle)
        approvals = map(as_fact, movements[account])
        collateral.take([*(each for _, each in own), *cycles[account], *approvals, *requests[account], *wires[account]])
        found[account] = _Balances(collateral.facts, as_of, coming[account], collateral)
    return found


def _by_first_day(
    since: Mapping[str, dt.datetime | None], movements: Mapping[str, list[Movement]]
) -> dict[dt.date | None, list[str]]:
    """The accounts whose balances are read together. A movement needs them from before it was asked for."""
    found = defaultdict[dt.date | None, list[str]](list)
    starts = {account: start for account, start in since.items() if start}
    earliest = min(starts.values(), default=now())
    for account in since:
        if account in starts:
            first = min([earliest, *map(needs_facts_from, movements[account])])
            found[AsOf.of(first).day].append(account)
        else:
            found[None].append(account)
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
