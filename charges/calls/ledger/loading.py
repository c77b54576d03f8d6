"""Loads accounts' dated facts from the store, and works out each account's ledger from them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

from django.db.models import Q, QuerySet

from charges.calls.collateral.timeline import CollateralTimeline
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.as_facts import call_fact, counts_at, cycle_key, each_once, key_of, named_by, payment_fact
from charges.calls.ledger.balances import balances_of
from charges.calls.ledger.cash import Cash, work_out
from charges.calls.ledger.facts import Cycle, Fact, Note, PaymentReversed
from charges.calls.ledger.money.memory import Unshown
from charges.calls.ledger.recalls import recall_facts
from charges.calls.ledger.reported import Closes
from charges.calls.ledger.starts import Starts, opening_at
from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Balance, Call, Movement, RecordedPayment
from charges.calls.queries import IS_INTRADAY
from charges.feeds.book import Book
from charges.feeds.feed import EVER
from charges.feeds.store.book import current_book
from charges.runs.models import Requirement, Run
from charges.runs.provisional.reading import required_rows
from margin_admin.clock import AsOf, now
from margin_admin.units import Unit, cents, show
from members.models import Account

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Ledger:
    """One account's cash as worked out, with the stored records that it was worked out from."""

    account: str
    cash: Cash
    is_from_its_memory: bool  # otherwise from its first day
    cycle: Run | None  # the last that sent its calls
    row: Balance
    calls: list[Call]  # the intraday calls among its facts
    payments: list[RecordedPayment]  # likewise, with those that its memory still awaits
    balance_as_of: AsOf | None
    next_struck_at: dt.datetime | None
    collateral: CollateralTimeline[Movement] | None


def ledgers(
    accounts: Collection[str],
    since: dt.datetime | None = None,
    for_member: bool = False,
    first_raised: Mapping[str, dt.datetime] | None = None,
) -> list[Ledger]:
    """Works out each account's ledger, starting from a time before `since`, and before its time in `first_raised`.

    A member's leaves out the calls that it may not see yet.
    """
    by_division = defaultdict[str, list[str]](list)
    for account, division in Account.objects.filter(pk__in=accounts).values_list("pk", "division"):
        by_division[division].append(account)
    doubts = Doubts()
    found = []
    first_raised = first_raised or {}
    for division, own in by_division.items():
        needed_from = {account: min(filter(None, [since, first_raised.get(account)]), default=None) for account in own}
        facts = _DivisionFacts(division, needed_from, for_member, current_book(), doubts)
        found += [facts.ledger_of(account) for account in own]
    return found


class _DivisionFacts:
    """The facts of several accounts of one division, in a fixed number of queries."""

    def __init__(
        self,
        division: str,
        needed_from: Mapping[str, dt.datetime | None],
        for_member: bool,
        book: Book,
        doubts: Doubts,
    ) -> None:
        self.division = division
        self.accounts = accounts = list(needed_from)
        self.closes = Closes(division)
        stored = Balance.objects.in_bulk(accounts)
        self.rows = {account: stored.get(account) or Balance(account_id=account) for account in accounts}
        self.memories = Starts(self.rows, self.closes.before)
        self.starts = {account: self.memories.start_of(account, since) for account, since in needed_from.items()}
        start_times = {account: start.at for account, start in self.starts.items()}
        self.from_first_day = [account for account, at in start_times.items() if not at]
        self.earliest = min(filter(None, start_times.values()), default=now())

        self.runs = self._load_runs()
        self.cycles = self._load_requirements(self.runs)
        self.balances = balances_of(book, division, start_times, self.closes.instant, doubts)
        self.calls = self._load_calls(for_member)
        self.payments = self._load_by_account(
            RecordedPayment.objects.select_related("call"),
            recent=Q(recorded_at__gte=self.earliest - _DAY)
            | Q(replaced_by__recorded_at__gte=self.earliest - _DAY)
            | Q(replaced_by__reversed_at__gt=self.earliest)
            | Q(reversed_at__gt=self.earliest),
            remembered=[each.id for start in self.starts.values() for each in start.payments],
        )

    def ledger_of(self, account: str) -> Ledger:
        start = self.starts[account]
        balances = self.balances[account]
        calls = [call for call in self.calls[account] if self._is_wanted(call)]
        reported = each_once(self.payments[account])
        payments = [payment for payment in reported if self._is_new_payment(payment)]
        facts: list[Fact] = [*self.cycles[account], *balances.facts]
        facts += [call_fact(call) for call in calls]
        recalls = [each for each in self.memories.recalls[account] if self._is_new(account, each.booked_at)]
        facts += recall_facts(recalls, reported)
        for payment in self._each_sum_once(reported):
            facts += self._payment_facts(payment)
        return Ledger(
            account=account,
            cash=work_out(facts, start, self.memories.time_to_remember(account, start)),
            is_from_its_memory=self.memories.is_stored(account, start),
            cycle=self.runs[-1] if self.runs else None,
            row=self.rows[account],
            calls=calls,
            payments=payments + _still_awaited(self.payments[account], start.payments),
            balance_as_of=balances.as_of,
            next_struck_at=balances.next_struck_at,
            collateral=balances.collateral,
        )

    def _load_runs(self) -> list[Run]:
        """The latest run of each cycle that sent calls, oldest first."""
        sent = Run.objects.filter(
            division=self.division, kind="cycle", notifies=True, status__in=[Run.Status.SUCCEEDED, Run.Status.REPLACED]
        )
        if not self.from_first_day:
            in_force = sent.filter(date__lt=AsOf.of(self.earliest).day).values_list("as_of", flat=True).first()
            sent = sent.filter(as_of__gte=in_force or EVER)
        runs = sent.only("division", "as_of", "date", "kind", "status", "finished_at").order_by("as_of", "id")
        return list({run.as_of: run for run in runs}.values())

    def _load_requirements(self, runs: list[Run]) -> dict[str, list[Cycle]]:
        """Each account's requirement at each of these cycles, from the one in force where its memory ends."""
        remembered = sum(self.closes.instant(run.as_of) <= self.earliest for run in runs)
        in_force = max(remembered - 1, 0)
        recent = [run.pk for run in runs[in_force:]]
        wanted = Q(run__in=recent, account__in=self.accounts)
        if self.from_first_day:
            wanted |= Q(run__in=[run.pk for run in runs], account__in=self.from_first_day)
        described = {
            run.pk: (self.closes.instant(run.as_of), run.as_of.stamp, cycle_key(run.as_of), run.as_of.label)
            for run in runs
        }
        found = defaultdict[str, list[Cycle]](list)
        for row in required_rows(Requirement.objects.filter(wanted)):
            at, stamp, key, label = described[row.run]
            words = f"The provisional requirement of {label}" if row.is_provisional else f"The requirement of {label}"
            found[row.account].append(Cycle(at, stamp, key, cents(row.amount), words))
        return found

    def _load_calls(self, for_member: bool) -> dict[str, list[Call]]:
        calls = Call.objects.filter(IS_INTRADAY).exclude(status=Call.Status.HISTORICAL)
        if for_member:
            calls = calls.filter(seen_by_its_member())
        remembered = [int(key.removeprefix("call ")) for start in self.starts.values() for key in start.paid]
        return self._load_by_account(calls, Q(raised_at__gte=self.earliest - _DAY), remembered)

    def _is_wanted(self, call: Call) -> bool:
        """Whether a call is among the ledger's facts: its memory still lists it, or it has come since."""
        if key_of(call) in self.starts[call.account_id].paid:
            return True
        opening = self.rows[call.account_id].opening
        if opening and call.pk <= opening["last_call"]:
            return False
        return self._is_new(call.account_id, call.as_of.instant)

    def _is_new_payment(self, payment: RecordedPayment) -> bool:
        return not self._is_in_the_opening(payment) and self._is_new(payment.account_id, counts_at(payment))

    def _is_in_the_opening(self, payment: RecordedPayment) -> bool:
        opening = self.rows[payment.account_id].opening
        return bool(opening and payment.pk <= opening["last_payment"])

    def _is_new(self, account: str, at: dt.datetime) -> bool:
        """Whether a fact of this time is not yet in the memory. All since an upgrade is new, whatever its date."""
        start = self.starts[account].at
        if not start or start == opening_at(self.rows[account]):
            return True
        return at > start

    def _load_by_account(self, records: QuerySet[Any], recent: Q, remembered: list[int]) -> dict[str, list[Any]]:
        wanted = recent | Q(pk__in=remembered) | Q(account__in=self.from_first_day)
        found = defaultdict[str, list[Any]](list)
        for record in records.filter(wanted, account__in=self.accounts).order_by("id"):
            found[record.account_id].append(record)
        return found

    def _each_sum_once(self, reported: list[RecordedPayment]) -> list[RecordedPayment]:
        """The payments that count. A credit counts in place of its records, unless the opening already has those."""
        counting = {payment.pk: payment for payment in reported if not payment.replaced_by_id}
        for record in filter(self._is_in_the_opening, reported):
            if credit := counting.get(record.replaced_by_id or 0):
                counting[credit.pk] = rest = copy(credit)
                rest.amount -= record.amount
                counting[record.pk] = standing = copy(record)
                standing.reversed_at = credit.reversed_at
        return [payment for payment in counting.values() if payment.amount > 0]

    def _payment_facts(self, payment: RecordedPayment) -> list[Fact]:
        """A payment and its reversal, as far as they are not yet in the memory."""
        is_new = self._is_new_payment(payment)
        made_at = counts_at(payment)
        facts: list[Fact] = []
        if is_new and payment.was_a_mistake:
            facts.append(Note(made_at, f"{payment}, of {show(payment.amount, Unit.DOLLARS)}, recorded by mistake"))
        elif is_new:
            facts.append(payment_fact(payment, self.closes))
        if not payment.reversed_at:
            return facts
        at = max(payment.reversed_at, made_at)
        start = self.starts[payment.account_id].at
        if not is_new and start and at <= start:
            return facts
        label = f"Reversal of payment {payment.reference}"
        if payment.was_a_mistake and not self._is_in_the_opening(payment):
            return [*facts, Note(at, f"{label}, as a mistake in the record")]
        amount = cents(payment.amount)
        gone = PaymentReversed(at, payment.pk, amount, named_by(payment), made_at, label, payment.was_a_mistake)
        return [*facts, gone]


def _still_awaited(records: list[RecordedPayment], awaited: list[Unshown]) -> list[RecordedPayment]:
    ids = {each.id for each in awaited}
    return [record for record in records if record.pk in ids]
