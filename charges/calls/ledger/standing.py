"""Where an account stands now, as lines that add up. The pages and the API both show this."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import takewhile

from django.db.models import Q, QuerySet

from charges.calls.collateral.timeline import CollateralTimeline
from charges.calls.ledger.cash import Cash, Entry
from charges.calls.ledger.loading import Ledger, ledgers
from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import NOTHING, Call, Movement
from charges.calls.queries import total_owed
from charges.engine.deposits.worth import Worth
from charges.runs.models import Requirement, Run, latest_cycles
from charges.runs.provisional.floor import Floor
from charges.runs.provisional.reading import Required, floors_now, required_rows
from margin_admin.units import cents, dollars
from members.models import Account


@dataclass(frozen=True)
class Line:
    words: str
    amount: Decimal
    call: int | None = None
    run: int | None = None


@dataclass(frozen=True)
class EntryLine:
    """One entry of a ledger in dollars, with the change that it made."""

    at: dt.datetime | None
    words: str
    required_change: Decimal
    held_change: Decimal
    required: Decimal
    held: Decimal


@dataclass(frozen=True)
class Standing:
    """What one account must hold, holds and owes now, with the lines behind each figure."""

    account: str
    cash: Cash
    required_lines: list[Line]
    held_lines: list[Line]
    open_calls: list[Call]
    collateral: CollateralTimeline[Movement] | None
    floor: Floor | None  # while what is required is provisional

    @property
    def is_provisional(self) -> bool:
        return self.floor is not None

    @cached_property
    def required(self) -> Decimal:
        return _sum(self.required_lines)

    @property
    def held(self) -> Decimal:
        return _sum(self.held_lines)

    @property
    def owed(self) -> Decimal:
        return total_owed(self.open_calls)

    @property
    def cycle_requirement(self) -> int:
        """The last cycle's requirement, against which collateral is valued and its form is tested."""
        return cents(_sum([line for line in self.required_lines if not line.call]))

    @cached_property
    def lacking(self) -> Worth:
        """What is missing in each form: of Required now in total, and of the cycle's minimums in the others."""
        needed = replace(self.cash.minimums.needed(self.cycle_requirement), total=cents(self.required))
        return (needed - self.cash.worth).above_zero

    @property
    def short(self) -> Decimal:
        return dollars(self.lacking.largest)

    @property
    def excess(self) -> Decimal:
        return NOTHING if self.short else self.held - self.required

    @property
    def has_deposit(self) -> bool:
        return bool(self.held_lines)

    @property
    def is_covered(self) -> bool:
        return self.has_deposit and not self.short and not self.open_calls

    def entries(self, since: dt.datetime) -> list[EntryLine]:
        """The ledger's entries since a time. Each column of changes adds up to where the account stands now."""
        earlier = list(takewhile(lambda entry: entry.at and entry.at < since, self.cash.entries))
        entries = self.cash.entries[len(earlier) :]
        if earlier:
            entries = [replace(earlier[-1], at=since, words="Brought forward"), *entries]
        if cents(self.required) != self.cash.required:
            words = "Runs that came too late to call anyone"
            entries = [*entries, Entry(None, words, cents(self.required), self.cash.held)]
        found = []
        before = Entry(None, "", 0, 0)
        for entry in entries:
            amounts = (entry.required - before.required, entry.held - before.held, entry.required, entry.held)
            found.append(EntryLine(entry.at, entry.words, *map(dollars, amounts)))
            before = entry
        return found


def _sum(lines: list[Line]) -> Decimal:
    return sum((line.amount for line in lines), NOTHING)


def standings(accounts: Collection[str], for_member: bool = False, since: dt.datetime | None = None) -> list[Standing]:
    """Where each account stands now, in order of account. A member's leaves out calls that it may not see yet."""
    cycles = {cycle.pk: cycle for cycle in latest_cycles()}
    rows = Requirement.objects.filter(run__in=list(cycles), account__in=accounts)
    required = {row.account: (cycles[row.run], row) for row in required_rows(rows)}
    floors = floors_now(cycles.values(), accounts)
    wanted = Q(status__in=Call.OPEN)
    for cycle in cycles.values():
        wanted |= Q(division=cycle.division, as_of__gt=cycle.as_of)
    found = Call.objects.filter(wanted, account__in=accounts).order_by("id")
    calls = defaultdict[str, list[Call]](list)
    if for_member:
        found = found.filter(seen_by_its_member())
    worked_out = sorted(ledgers(accounts, since, for_member), key=lambda ledger: ledger.account)
    for call in _load_calls(found, [call for ledger in worked_out for call in ledger.calls]):
        calls[call.account_id].append(call)
    return [
        Standing(
            ledger.account,
            ledger.cash,
            _required_lines(required.get(ledger.account), calls[ledger.account]),
            _held_lines(ledger),
            [call for call in calls[ledger.account] if call.is_open],
            ledger.collateral,
            _floor_to_show(floors.get(ledger.account), calls[ledger.account], for_member),
        )
        for ledger in worked_out
    ]


def _floor_to_show(floor: Floor | None, calls: list[Call], for_member: bool) -> Floor | None:
    """A member learns that a check is in doubt only with its call. Sooner would betray a call in review."""
    if floor and floor.is_from_a_check and for_member and not any(floor.covers(call.as_of) for call in calls):
        return None
    return floor


def _load_calls(wanted: QuerySet[Call], at_hand: list[Call]) -> list[Call]:
    """The wanted calls, reading only those not at hand: in a crash the ledgers have just read thousands of them."""
    keys = list(wanted.values_list("pk", flat=True))
    calls = {call.pk: call for call in at_hand}
    calls |= Call.objects.in_bulk([key for key in keys if key not in calls])
    return [calls[key] for key in keys]


def _required_lines(requirement: tuple[Run, Required] | None, calls: list[Call]) -> list[Line]:
    if not requirement:
        return []
    cycle, row = requirement
    lines = [Line(f"The requirement of {cycle.as_of.label}", row.computed, run=cycle.pk)]
    if row.amount > row.computed:
        lines.append(Line("To reach the last sound requirement, while input is suspect", row.amount - row.computed))
    for call in calls:
        if call.as_of <= cycle.as_of or not call.is_intraday:
            continue
        lines.append(Line(f"Call {call.pk}, {call.label}, {call.as_of.label}", call.called, call.pk))
        if call.relieved:
            lines.append(Line(f"Less relief on call {call.pk}", -call.relieved, call.pk))
        if corrected := call.lowered + call.overcalled:
            lines.append(Line(f"Less the correction of call {call.pk}", -corrected, call.pk))
    return lines


def _held_lines(ledger: Ledger) -> list[Line]:
    cash = ledger.cash
    lines = []
    if cash.balance:
        aside = {key: each.total for key, each in ledger.collateral.aside.items()} if ledger.collateral else {}
        lines.append(Line(cash.balance.label, dollars((cash.memory.balance or 0) + sum(aside.values()))))
        for movement, amount in aside.items():
            lines.append(Line(f"Less {str(movement).lower()}, set aside until a balance shows it", -dollars(amount)))
    for gone in cash.memory.gone:
        lines.append(Line(f"{gone.label}, which that balance still includes", -dollars(gone.amount)))
    for payment in cash.memory.payments:
        lines.append(Line(f"{payment.label}, not yet shown by a balance", dollars(payment.amount)))
        if payment.has_stopped_counting:
            lines.append(Line("Less that payment, since a later balance left it out", -dollars(payment.amount)))
    return lines


def held_by_account(division: str) -> dict[str, Decimal]:
    """What each account holds now, where anything is on record."""
    accounts = Account.objects.filter(division=division).values_list("pk", flat=True)
    return {standing.account: standing.held for standing in standings(list(accounts)) if standing.has_deposit}
