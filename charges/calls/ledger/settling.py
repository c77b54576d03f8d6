"""Brings the stored calls into line with what the ledger says is paid and owed."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal

import polars as pl
from django.db.models import Q

from charges.calls.ledger.first_balances import start_or_end_wait
from charges.calls.ledger.loading import Ledger, is_final, key_of, ledgers, memory_as_json
from charges.calls.lifecycle import issuing, letters
from charges.calls.lifecycle.amounts import Changes
from charges.calls.lifecycle.holds import accounts_with_suspects
from charges.calls.models import NOTHING, Balance, Call, RecordedPayment
from charges.calls.movements import progress
from charges.calls.queries import FOR_A_CYCLE, total_amount, total_owed
from charges.runs.models import Run
from margin_admin.clock import AsOf, now
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import SCHEDULER, WORKER
from margin_admin.units import cents, dollars
from members.models import Account

Status = Call.Status


def settle(
    by: Actor,
    accounts: Collection[str],
    since: dt.datetime | None = None,
    *,
    cash_moved: bool = False,
    cycle: Run | None = None,
) -> list[Call]:
    """Pays, reopens and raises these accounts' calls to match their ledgers, and returns the new calls.

    Call it after any of their facts has changed, with the time of the earliest as `since`. A cycle's paid call is owed
    again only if `cash_moved`. Any other shortfall is a new call.
    """
    worked_out = ledgers(accounts, since)
    had_a_balance = {ledger.account for ledger in worked_out if ledger.row.deposit is not None}
    has_a_balance = {ledger.account for ledger in worked_out if ledger.cash.balance}
    _save_balances(worked_out)  # first, since a new call waits if its division has none
    changes = Changes(by)
    calls_by_account = _load_cycle_calls(worked_out)
    issuer = issuing.Issuer(cycle, cash_moved)
    new_calls = []
    for ledger in worked_out:
        _settle_intraday_calls(ledger, changes)
        cycle_calls = calls_by_account[ledger.account]
        if ledger.account in has_a_balance and ledger.account not in had_a_balance:
            _lower_by_first_balance(ledger, cycle_calls, changes)
        uncalled = _settle_cycle_calls(ledger, cycle_calls, changes, cash_moved)
        if uncalled > 0 and (call := issuer.call_for(ledger, cycle_calls)):
            new_calls.append(call)
            cycle_calls.append(call)
        _set_required_form(ledger, cycle_calls, changes)
    changes.save()
    issuing.store(new_calls)
    letters.tell([call for call in new_calls if call.notified_at])
    for ledger in worked_out:
        _mark_shown(ledger)
        progress.note_shown(by, ledger)
    if cash_moved:
        progress.alert_unapproved_falls(accounts)
    gained_or_lost = Account.objects.filter(pk__in=had_a_balance ^ has_a_balance)
    for division in set(gained_or_lost.values_list("division", flat=True)):
        start_or_end_wait(division)
    return new_calls


def _load_cycle_calls(worked_out: list[Ledger]) -> dict[str, list[Call]]:
    """Each account's open and paid calls of its last cycle, and any that a suspect has kept from being superseded."""
    wanted = Q(status__in=Call.OPEN)
    doubted = accounts_with_suspects()
    for cycle in {ledger.cycle for ledger in worked_out if ledger.cycle}:
        wanted |= Q(division=cycle.division, as_of=cycle.as_of)
        if doubted:  # one that has been paid since is owed again if a late fact undoes that
            wanted |= Q(division=cycle.division, account__in=doubted, closed_at__gt=cycle.finished_at)
    calls = Call.objects.filter(FOR_A_CYCLE, wanted, account__in=[ledger.account for ledger in worked_out])
    by_account = defaultdict[str, list[Call]](list)
    for call in calls.filter(status__in=[*Call.OPEN, Status.PAID]).order_by("id"):
        by_account[call.account_id].append(call)
    return by_account


def _settle_intraday_calls(ledger: Ledger, changes: Changes) -> None:
    """Makes what is paid on each intraday call equal to what the ledger says."""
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
    changes.unpay(
        call, amount, is_taken_back, has_collateral=bool(ledger.collateral and ledger.collateral.is_collateral)
    )


def _lower_by_first_balance(ledger: Ledger, calls: list[Call], changes: Changes) -> None:
    """Takes an account's first balance off its unsent calls. It is what the member had, and not a payment of them."""
    shortfall_as_called = dollars(ledger.cash.short_with(_overcalled_cents(ledger, calls)))
    too_high = total_owed(calls) - max(shortfall_as_called, NOTHING)
    for call in reversed(calls):
        part = min(too_high, call.owed)
        if part > 0 and call.status == Status.REVIEW:
            changes.lower(call, part, "It was raised before the account had a balance on record.")
            too_high -= part


def _settle_cycle_calls(ledger: Ledger, calls: list[Call], changes: Changes, cash_moved: bool) -> Decimal:
    """Makes a cycle's calls together owe the account's shortfall, and returns the part that none of them covers."""
    shortfall = max(dollars(ledger.cash.short), NOTHING)
    reopenable = [call for call in calls if not is_final(call, ledger.row)]
    # What a rerun has taken off the requirement is still owed, until its lowering is approved.
    shortfall_as_called = dollars(ledger.cash.short_with(_overcalled_cents(ledger, calls)))
    owed_as_called = min(shortfall_as_called, total_amount(reopenable))
    should_owe = max(shortfall, owed_as_called)
    owed = total_owed(calls)
    if should_owe < owed:
        _pay_oldest_first(ledger, calls, owed - should_owe, changes)
    elif cash_moved:
        _unpay_newest_first(ledger, reopenable, should_owe - owed, changes)
    _mark_excess(calls, max(total_owed(calls) - shortfall, NOTHING), changes)
    return shortfall - total_owed(calls)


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
            changes.find_excess(call, part, "Its cycle now requires less.")


def _set_required_form(ledger: Ledger, calls: list[Call], changes: Changes) -> None:
    """Says how much of each open call must be met in cash, and how much in cash or Treasuries."""
    lacking = ledger.cash.lacking
    cash = dollars(lacking.cash)
    treasuries = dollars(lacking.cash_and_treasuries)
    for call in calls:
        if not call.owed:
            continue
        changes.ask_in_form(call, min(cash, call.owed), min(treasuries, call.owed))
        cash -= call.in_cash
        treasuries -= call.in_treasuries


def _overcalled_cents(ledger: Ledger, calls: list[Call]) -> int:
    """How far a rerun has put the requirement below what was called, unless that was met and nothing is owed."""
    cash = ledger.cash
    if not calls or not cash.cycle:
        return 0
    too_high = max(cents(call.requirement) for call in calls) - cash.cycle.requirement
    was_once_met = cash.memory.least_short is not None and cash.memory.least_short + too_high <= 0
    if was_once_met and not total_owed(calls):
        return 0
    return max(too_high, 0)


def _mark_shown(ledger: Ledger) -> None:
    """Stores which payments a balance has shown."""
    for payment in ledger.payments:
        show_by = ledger.cash.show_by(payment.pk)
        if show_by != payment.show_by:
            RecordedPayment.objects.filter(pk=payment.pk).update(show_by=show_by)
            if not show_by:
                alerts.resolve(WORKER, unshown_alert_key(payment), "A balance now shows it.")


def unshown_alert_key(payment: RecordedPayment) -> str:
    """The key of the alert that no balance has shown this payment."""
    return f"unshown {payment.pk}"


def _save_balances(worked_out: list[Ledger]) -> None:
    """Stores each account's latest balance and its ledger's memory, where either has changed."""
    changed = []
    for ledger in worked_out:
        row = ledger.row
        cash = ledger.cash
        deposit = dollars(cash.memory.balance or 0) if cash.balance else None
        latest = (ledger.balance_as_of, deposit, dollars(cash.held + cash.memory.dip), ledger.next_struck_at)
        if cash.remembered or latest != (row.as_of, row.deposit, row.spoken_for, row.next_struck_at):
            row.as_of, row.deposit, row.spoken_for, row.next_struck_at = latest
            if cash.remembered:
                row.memory = memory_as_json(cash.remembered)
            changed.append(row)
    fields = ["as_of", "deposit", "spoken_for", "next_struck_at", "memory"]
    Balance.objects.bulk_create(changed, 2000, update_conflicts=True, unique_fields=["account"], update_fields=fields)


def settle_struck_balances() -> None:
    """Settles the accounts with a balance that was sent ahead of its time, now that the time has come."""
    due = Balance.objects.filter(next_struck_at__lte=now())
    if due.exists():
        with locked():
            struck = dict(due.values_list("pk", "next_struck_at"))
            settle(SCHEDULER, struck, min(filter(None, struck.values()), default=None), cash_moved=True)


def settle_balances(by: Actor, rows: pl.DataFrame) -> None:
    """Settles the accounts of these balances, which have just been stored or withdrawn."""
    if rows.height:
        first_day = rows["as_of"].dt.date().sort()[0]
        settle(by, set(rows["account"]), AsOf(first_day, dt.time.min).instant, cash_moved=True)
