"""Brings the stored calls into line with what the ledger says is paid and owed."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal

from django.db.models import Q

from charges.calls.ledger.loading import Ledger, as_json, is_final, key_of, ledgers
from charges.calls.lifecycle import issuing, letters
from charges.calls.lifecycle.amounts import Changes
from charges.calls.lifecycle.holds import doubted_accounts
from charges.calls.models import NOTHING, Balance, Call, CollateralChange, ExcessReturn, RecordedPayment
from charges.calls.queries import FOR_A_CYCLE, total_amount, total_owed
from charges.runs.models import Run
from margin_admin.clock import now
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import SCHEDULER, WORKER
from margin_admin.units import cents, dollars

Status = Call.Status


def settle(
    by: Actor,
    accounts: Collection[str],
    since: dt.datetime | None = None,
    *,
    cash_moved: bool = False,
    cycle: Run | None = None,
) -> list[Call]:
    """After any fact of these accounts has changed; `since` is the date of the earliest. Gives the new calls.

    Only if `cash_moved` is a cycle's paid call owed again. Any other shortfall is a new call.
    """
    found = ledgers(accounts, since)
    changes = Changes(by)
    for_cycles = _calls_for_cycles(found)
    issuer = issuing.Issuer(cycle, cash_moved)
    new = []
    for ledger in found:
        _settle_intraday_calls(ledger, changes)
        own = for_cycles[ledger.account]
        uncalled = _settle_cycles_calls(ledger, own, changes, cash_moved)
        if uncalled > 0 and (call := issuer.call_for(ledger, own)):
            new.append(call)
            own.append(call)
        _say_in_what_form(ledger, own, changes)
    changes.save()
    issuing.store(new)
    letters.tell([call for call in new if call.notified_at])
    _note_what_is_shown(found)
    _remember(found)
    return new


def _calls_for_cycles(found: list[Ledger]) -> dict[str, list[Call]]:
    """With any of an earlier cycle that a suspect has kept from being superseded."""
    of_the_cycles = Q(status__in=Call.OPEN)
    doubted = doubted_accounts()
    for cycle in {ledger.cycle for ledger in found if ledger.cycle}:
        of_the_cycles |= Q(division=cycle.division, as_of=cycle.as_of)
        if doubted:  # one that has been paid since is owed again if a late fact undoes that
            of_the_cycles |= Q(division=cycle.division, account__in=doubted, closed_at__gt=cycle.finished_at)
    calls = Call.objects.filter(FOR_A_CYCLE, of_the_cycles, account__in=[ledger.account for ledger in found])
    by_account = defaultdict[str, list[Call]](list)
    for call in calls.filter(status__in=[*Call.OPEN, Status.PAID]).order_by("id"):
        by_account[call.account_id].append(call)
    return by_account


def _settle_intraday_calls(ledger: Ledger, changes: Changes) -> None:
    paid = ledger.cash.paid
    for call in ledger.calls:
        more = dollars(paid[key_of(call)]) - call.paid
        if more > 0 and call.is_open:
            _pay(ledger, call, more, changes)
        elif more < 0:
            _unpay(ledger, call, -more, changes)


def _pay(ledger: Ledger, call: Call, amount: Decimal, changes: Changes) -> None:
    receipt = ledger.cash.paid_by.get(key_of(call))
    if receipt:
        changes.pay(call, amount, receipt.label, recorded=receipt.payment is not None)
    else:
        changes.pay(call, amount, "What is held and owed on other calls", recorded=False)


def _unpay(ledger: Ledger, call: Call, amount: Decimal, changes: Changes) -> None:
    is_taken_back = key_of(call) in ledger.cash.memory.taken_back
    changes.unpay(call, amount, is_taken_back, has_collateral=bool(ledger.held_as))


def _settle_cycles_calls(ledger: Ledger, calls: list[Call], changes: Changes, cash_moved: bool) -> Decimal:
    """Together they owe what the account is short of. Gives what none of them covers."""
    rightly_owed = max(dollars(ledger.cash.short), NOTHING)
    reopenable = [call for call in calls if not is_final(call, ledger.row)]
    too_high_by = cents(_too_high_by(ledger, calls))
    short_as_called = dollars(ledger.cash.short_with(too_high_by))
    owed_as_called = min(short_as_called, total_amount(reopenable))
    to_be_owed = max(rightly_owed, owed_as_called)
    if to_be_owed < total_owed(calls):
        _pay_oldest_first(ledger, calls, total_owed(calls) - to_be_owed, changes)
    elif cash_moved:
        _unpay_newest_first(ledger, reopenable, to_be_owed - total_owed(calls), changes)
    _mark_excess(calls, max(total_owed(calls) - rightly_owed, NOTHING), changes)
    return rightly_owed - total_owed(calls)


def _pay_oldest_first(ledger: Ledger, calls: list[Call], amount: Decimal, changes: Changes) -> None:
    for call in calls:
        part = min(amount, call.owed)
        if part > 0:
            _pay(ledger, call, part, changes)
            amount -= part


def _unpay_newest_first(ledger: Ledger, calls: list[Call], amount: Decimal, changes: Changes) -> None:
    for call in reversed(calls):
        part = min(amount, call.paid)
        if part > 0:
            _unpay(ledger, call, part, changes)
            amount -= part


def _mark_excess(calls: list[Call], excess: Decimal, changes: Changes) -> None:
    for call in reversed(calls):
        part = min(excess, call.owed)
        excess -= part
        if part != call.excess:
            changes.find_excess(call, part, "The cycle has been run again.")


def _say_in_what_form(ledger: Ledger, calls: list[Call], changes: Changes) -> None:
    lacking = ledger.cash.lacking
    cash = dollars(lacking.cash)
    treasuries = dollars(lacking.cash_and_treasuries)
    for call in calls:
        if not call.owed:
            continue
        changes.ask_in_form(call, min(cash, call.owed), min(treasuries, call.owed))
        cash -= call.in_cash
        treasuries -= call.in_treasuries


def _too_high_by(ledger: Ledger, calls: list[Call]) -> Decimal:
    """How far a rerun has put the requirement below what was called. That is owed until its lowering is approved."""
    cash = ledger.cash
    if not calls or not cash.cycle:
        return NOTHING
    too_high = max(cents(call.requirement) for call in calls) - cash.cycle.requirement
    was_once_met = cash.memory.least_short is not None and cash.memory.least_short + too_high <= 0
    if too_high <= 0 or (was_once_met and not total_owed(calls)):
        return NOTHING
    return dollars(too_high)


def _note_what_is_shown(found: list[Ledger]) -> None:
    for ledger in found:
        for payment in ledger.payments:
            _note_payment(payment, ledger.cash.show_by(payment.pk))
        going = {each.id for each in ledger.cash.memory.returns}
        for approved in ledger.returns:
            is_shown = approved.pk not in going
            if approved.is_shown != is_shown:
                ExcessReturn.objects.filter(pk=approved.pk).update(is_shown=is_shown)
        if not ledger.held_as:
            continue
        for change, shown_at in ledger.held_as.shown.items():
            if change.shown_at != shown_at:
                CollateralChange.objects.filter(pk=change.pk).update(shown_at=shown_at)


def unshown_alert(payment: RecordedPayment) -> str:
    """The key of the alert that no balance has shown it."""
    return f"unshown {payment.pk}"


def _note_payment(payment: RecordedPayment, show_by: dt.datetime | None) -> None:
    if show_by != payment.show_by:
        RecordedPayment.objects.filter(pk=payment.pk).update(show_by=show_by)
        if not show_by:
            alerts.resolve(WORKER, unshown_alert(payment), "A balance now shows it.")


def _remember(found: list[Ledger]) -> None:
    changed = []
    for ledger in found:
        row = ledger.row
        cash = ledger.cash
        deposit = dollars(cash.memory.balance or 0) if cash.balance else None
        latest = (ledger.balance_as_of, deposit, dollars(cash.held + cash.memory.dip), ledger.next_struck_at)
        if cash.remembered or latest != (row.as_of, row.deposit, row.spoken_for, row.next_struck_at):
            row.as_of, row.deposit, row.spoken_for, row.next_struck_at = latest
            if cash.remembered:
                row.memory = as_json(cash.remembered)
            changed.append(row)
    fields = ["as_of", "deposit", "spoken_for", "next_struck_at", "memory"]
    Balance.objects.bulk_create(changed, 2000, update_conflicts=True, unique_fields=["account"], update_fields=fields)


def take_struck_balances() -> None:
    """A balance that was sent early counts once it is struck."""
    due = Balance.objects.filter(next_struck_at__lte=now())
    if due.exists():
        with locked():
            struck = dict(due.values_list("pk", "next_struck_at"))
            settle(SCHEDULER, struck, min(filter(None, struck.values()), default=None), cash_moved=True)
