"""Gathers accounts' dated facts from the store, for the function that works out their cash."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from django.db.models import Q, QuerySet
from pydantic import TypeAdapter

from charges.calls.collateral.timeline import HeldAs
from charges.calls.ledger.balances import balances_of, required_rows
from charges.calls.ledger.cash import Cash, work_out
from charges.calls.ledger.facts import Cycle, Fact, IntradayCall, Memory, PaymentMade, ReturnApproved, Unshown
from charges.calls.models import Balance, Call, CollateralChange, ExcessReturn, RecordedPayment
from charges.calls.queries import IS_INTRADAY
from charges.feeds.book import EVER, Book
from charges.feeds.store.book import current_book
from charges.runs.models import Requirement, Run
from charges.runs.queueing import cycle_due
from margin_admin.clock import AsOf, now
from margin_admin.units import cents
from members.models import Account
from parameters.calendars.closures import calendars
from parameters.schedules.rules.calls import Calls
from parameters.versions import timeline

MEMORY_LAG = dt.timedelta(days=4)  # most late facts are younger than this, and so need no fresh start
_DAY = dt.timedelta(days=1)
_MEMORY = TypeAdapter(Memory)


class Closes:
    """When one division's closes are due, which is when their balances are struck."""

    def __init__(self, division: str) -> None:
        self.division = division
        self.calendar = calendars()[division]
        self._rules = timeline(division=division, schedule=Calls.key)
        self.instant = cache(self._instant)

    def _instant(self, as_of: AsOf) -> dt.datetime:
        return cycle_due(as_of, self._rules.on(self.division, as_of.day)[Calls], self.calendar)

    def before(self, moment: dt.datetime) -> dt.datetime:
        day = AsOf.of(moment).day
        if self.calendar.is_business_day(day) and self.instant(AsOf(day)) < moment:
            return self.instant(AsOf(day))
        return self.instant(AsOf(self.calendar.shift(day, -1)))

    def of_the_next_day(self, moment: dt.datetime) -> dt.datetime:
        return self.instant(AsOf(self.calendar.shift(AsOf.of(moment).day, 1)))


@dataclass(frozen=True)
class Ledger:
    account: str
    cash: Cash
    cycle: Run | None  # the last that sent its calls
    row: Balance
    calls: list[Call]  # the intraday calls among its facts
    payments: list[RecordedPayment]  # likewise, with those that its memory still awaits
    returns: list[ExcessReturn]
    balance_as_of: AsOf | None
    next_struck_at: dt.datetime | None
    held_as: HeldAs[CollateralChange] | None


def key_of(call: Call) -> str:
    """A cycle's calls are met together, so they share its key."""
    return f"call {call.pk}" if call.is_intraday else _cycle_key(call.as_of)


def _call_in(key: str) -> int:
    return int(key.removeprefix("call "))


def _cycle_key(as_of: AsOf) -> str:
    return f"cycle {as_of}"


def as_json(memory: Memory) -> dict[str, Any]:
    return dict(_MEMORY.dump_python(memory, mode="json", exclude_defaults=True))


def ledgers(
    accounts: Collection[str], since: dt.datetime | None = None, for_member: bool = False, book: Book | None = None
) -> list[Ledger]:
    """Each is worked out from a time before `since`. A member's leaves out the calls that it may not see yet.

    With a `book`, its balances are taken in place of the store's.
    """
    by_division = defaultdict[str, list[str]](list)
    for account, division in Account.objects.filter(pk__in=accounts).values_list("pk", "division"):
        by_division[division].append(account)
    gatherings = [_Gathering(division, own, since, book or current_book()) for division, own in by_division.items()]
    return [ledger for gathering in gatherings for ledger in gathering.all(for_member)]


def _start_of(row: Balance, since: dt.datetime | None) -> Memory:
    if row.memory:
        memory = _MEMORY.validate_python(row.memory)
        if memory.at and (not since or memory.at < since):
            return memory
    return _MEMORY.validate_python(row.opening["memory"]) if row.opening else Memory()


def _opening_at(row: Balance) -> dt.datetime | None:
    return dt.datetime.fromisoformat(row.opening["memory"]["at"]) if row.opening else None


def is_final(call: Call, row: Balance) -> bool:
    """A call that was closed before the store was upgraded is never opened again."""
    opening_at = _opening_at(row)
    if not opening_at or not call.closed_at:
        return False
    return bool(call.closed_at <= opening_at and call.pk <= row.opening["last_call"])


class _Gathering:
    """The facts of several accounts of one division, in a fixed number of queries."""

    def __init__(self, division: str, accounts: list[str], since: dt.datetime | None, book: Book) -> None:
        self.division = division
        self.book = book
        self.accounts = accounts
        self.closes = Closes(division)
        stored = Balance.objects.in_bulk(accounts)
        self.rows = {account: stored.get(account) or Balance(account_id=account) for account in accounts}
        self.starts = {account: _start_of(row, since) for account, row in self.rows.items()}
        self.from_first_day = [account for account, start in self.starts.items() if not start.at]
        self.earliest = min((start.at for start in self.starts.values() if start.at), default=now())

    def all(self, for_member: bool) -> Iterator[Ledger]:
        runs = self._cycles_sent()
        cycles = self._requirements(runs)
        balances = balances_of(
            self.book, self.division, {key: start.at for key, start in self.starts.items()}, self.closes.instant
        )
        calls = self._calls(for_member)
        payments = self._of_each(
            RecordedPayment.objects.filter(reversed_at=None).select_related("call"),
            Q(recorded_at__gte=self.earliest - _DAY),
            [key for start in self.starts.values() for key in _ids(start.payments)],
        )
        returns = self._of_each(
            ExcessReturn.objects.filter(cancelled_at=None),
            Q(approved_at__gte=self.earliest),
            [key for start in self.starts.values() for key in _ids(start.returns)],
        )
        remember_at = now() - MEMORY_LAG
        for account in self.accounts:
            start = self.starts[account]
            own_balances = balances[account]
            own_calls = [call for call in calls[account] if self._is_wanted(call)]
            own_payments = self._new_payments(payments[account])
            own_returns = [each for each in returns[account] if not start.at or each.approved_at > start.at]
            facts: list[Fact] = [*cycles[account], *own_balances.facts, *map(_call_fact, own_calls)]
            facts += [*map(self._payment_fact, own_payments), *map(_return_fact, own_returns)]
            is_time_to_remember = not start.at or remember_at - start.at >= _DAY
            yield Ledger(
                account=account,
                cash=work_out(facts, start, remember_at if is_time_to_remember else None),
                cycle=runs[-1] if runs else None,
                row=self.rows[account],
                calls=own_calls,
                payments=own_payments + [each for each in payments[account] if each.pk in _ids(start.payments)],
                returns=own_returns + [each for each in returns[account] if each.pk in _ids(start.returns)],
                balance_as_of=own_balances.as_of,
                next_struck_at=own_balances.next_struck_at,
                held_as=own_balances.held_as,
            )

    def _cycles_sent(self) -> list[Run]:
        """For each cycle that sent calls, its latest run to do so. Oldest first."""
        sent = Run.objects.filter(
            division=self.division, kind="cycle", notifies=True, status__in=[Run.Status.SUCCEEDED, Run.Status.REPLACED]
        )
        if not self.from_first_day:
            in_force = sent.filter(date__lt=AsOf.of(self.earliest).day).values_list("as_of", flat=True).first()
            sent = sent.filter(as_of__gte=in_force or EVER)
        runs = sent.only("division", "as_of", "date", "kind", "status", "finished_at").order_by("as_of", "id")
        return list({run.as_of: run for run in runs}.values())

    def _requirements(self, runs: list[Run]) -> dict[str, list[Cycle]]:
        remembered = sum(self.closes.instant(run.as_of) <= self.earliest for run in runs)
        in_force = max(remembered - 1, 0)
        recent = [run.pk for run in runs[in_force:]]
        wanted = Q(run__in=recent, account__in=self.accounts)
        if self.from_first_day:
            wanted |= Q(run__in=[run.pk for run in runs], account__in=self.from_first_day)
        described = {
            run.pk: (self.closes.instant(run.as_of), run.as_of.stamp, _cycle_key(run.as_of), run.as_of.label)
            for run in runs
        }
        found = defaultdict[str, list[Cycle]](list)
        for run, account, amount in required_rows(Requirement.objects.filter(wanted)):
            at, stamp, key, label = described[run]
            found[account].append(Cycle(at, stamp, key, cents(amount), f"The requirement of {label}"))
        return found

    def _calls(self, for_member: bool) -> dict[str, list[Call]]:
        calls = Call.objects.filter(IS_INTRADAY).exclude(status=Call.Status.HISTORICAL)
        if for_member:
            calls = calls.filter(Call.SEEN_BY_ITS_MEMBER)
        remembered = [_call_in(key) for start in self.starts.values() for key in start.paid]
        return self._of_each(calls, Q(raised_at__gte=self.earliest - _DAY), remembered)

    def _is_wanted(self, call: Call) -> bool:
        if key_of(call) in self.starts[call.account_id].paid:
            return True
        opening = self.rows[call.account_id].opening
        if opening and call.pk <= opening["last_call"]:
            return False
        return self._is_new(call.account_id, call.as_of.instant)

    def _is_new_payment(self, payment: RecordedPayment) -> bool:
        opening = self.rows[payment.account_id].opening
        if opening and payment.pk <= opening["last_payment"]:
            return False
        return self._is_new(payment.account_id, _counts_at(payment))

    def _is_new(self, account: str, at: dt.datetime) -> bool:
        """Whether the memory does not stand for it. What has come since an upgrade is new, whatever its date."""
        start = self.starts[account].at
        if not start or start == _opening_at(self.rows[account]):
            return True
        return at > start

    def _of_each(self, records: QuerySet[Any], recent: Q, remembered: list[int]) -> dict[str, list[Any]]:
        wanted = recent | Q(pk__in=remembered) | Q(account__in=self.from_first_day)
        found = defaultdict[str, list[Any]](list)
        for record in records.filter(wanted, account__in=self.accounts).order_by("id"):
            found[record.account_id].append(record)
        return found

    def _new_payments(self, reports: list[RecordedPayment]) -> list[RecordedPayment]:
        """One for each payment. A repeat may give an earlier time, or name the call."""
        payments = {report.pk: report for report in reports if not report.repeats_id}
        for report in reports:
            if first := payments.get(report.repeats_id or 0):
                first.made_at = min(first.made_at, report.made_at)
                first.call = first.call or report.call
                first.is_timed |= report.is_timed
        return [each for each in payments.values() if self._is_new_payment(each)]

    def _payment_fact(self, payment: RecordedPayment) -> PaymentMade:
        return PaymentMade(
            at=_counts_at(payment),
            id=payment.pk,
            amount=cents(payment.amount),
            pays=key_of(payment.call) if payment.call else "",
            previous_close=self.closes.before(_made_no_earlier_than(payment)),
            show_by=self.closes.of_the_next_day(payment.made_at),
            label=str(payment),
        )


def _ids(awaited: list[Unshown]) -> list[int]:
    return [each.id for each in awaited]


def _made_no_earlier_than(payment: RecordedPayment) -> dt.datetime:
    """An evening's report with no time may be of a payment that the day's close already shows."""
    names_a_cycles_call = payment.call and not payment.call.is_intraday
    if payment.is_timed or names_a_cycles_call:
        return payment.made_at
    return AsOf(AsOf.of(payment.made_at).day, dt.time.min).instant


def _counts_at(payment: RecordedPayment) -> dt.datetime:
    """A payment that names an intraday call pays it, even if it was made ahead of the check."""
    if payment.call and payment.call.is_intraday:
        return max(payment.made_at, payment.call.as_of.instant)
    return payment.made_at


def _call_fact(call: Call) -> IntradayCall:
    amount = cents(call.amount)
    label = f"Call {call.pk}, {call.label}"
    if call.participant:
        label += f" of {call.participant}"
    return IntradayCall(
        at=call.as_of.instant,
        as_of=call.as_of.stamp,
        key=key_of(call),
        amount=amount,
        charged=amount - cents(call.overcalled),
        label=label,
    )


def _return_fact(approved: ExcessReturn) -> ReturnApproved:
    return ReturnApproved(approved.approved_at, approved.pk, cents(approved.amount), str(approved))
