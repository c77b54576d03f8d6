"""Brings the stored calls into line with what the ledger says is paid and owed."""

import datetime as dt
from collections.abc import Collection
from decimal import Decimal

import polars as pl
from django.dispatch import Signal

from charges.calls.lateness.record import carry_lateness
from charges.calls.ledger.first_balances import start_or_end_wait
from charges.calls.ledger.loading import Ledger
from charges.calls.ledger.settlements import ledgers_and_cycle_calls, settlements
from charges.calls.ledger.starts import memory_as_json
from charges.calls.lifecycle import issuing, letters
from charges.calls.lifecycle.amounts import Changes
from charges.calls.models import NOTHING, Balance, Call, RecordedPayment
from charges.calls.movements import progress
from charges.calls.queries import total_owed
from charges.runs.models import Run
from margin_admin.clock import AsOf, now
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import SCHEDULER, WORKER
from margin_admin.storage import bulk
from margin_admin.units import dollars
from members.models import Account

settled = Signal()  # with `settle`'s by, accounts, since and cash_moved


def settle(
    by: Actor,
    accounts: Collection[str],
    since: dt.datetime | None = None,
    *,
    cash_moved: bool = False,
    cycle: Run | None = None,
) -> list[Call]:
    """Pays, reopens and raises these accounts' calls to match their ledgers, and returns the new calls.

    Call it after any of their facts has changed, with the time of the earliest as `since`. If `cash_moved`, the calls
    of earlier cycles since then are put right too.
    """
    worked_out, calls_by_account = ledgers_and_cycle_calls(accounts, since, with_overtaken=cash_moved)
    had_a_balance = {ledger.account for ledger in worked_out if ledger.row.deposit is not None}
    has_a_balance = {ledger.account for ledger in worked_out if ledger.cash.balance}
    _save_balances(worked_out)  # first, since a new call waits if its division has none
    changes = Changes(by)
    issuer = issuing.Issuer(cycle, cash_moved)
    new_calls = []
    for ledger in worked_out:
        for call, found in settlements(ledger, calls_by_account[ledger.account]).items():
            changes.settle(call, found)
        carry_lateness(calls_by_account[ledger.account], changes)
        cycle_calls = [call for call in calls_by_account[ledger.account] if not call.overtaken_at]
        uncalled = max(dollars(ledger.cash.short), NOTHING) - total_owed(cycle_calls)
        _mark_excess(cycle_calls, max(-uncalled, NOTHING), changes)
        if uncalled > 0 and (new := issuer.call_for(ledger, cycle_calls)):
            new_calls.append(new)
            cycle_calls.append(new)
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
    settled.send(None, by=by, accounts=accounts, since=since, cash_moved=cash_moved)
    return new_calls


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


def _mark_shown(ledger: Ledger) -> None:
    """Stores which payments a balance has shown, and clears their alerts."""
    changed = []
    for payment in ledger.payments:
        show_by = ledger.cash.show_by(payment.pk)
        if show_by == payment.show_by:
            continue
        if not show_by:
            alerts.resolve(WORKER, unshown_alert_key(payment), "A balance now shows it.")
        payment.show_by = show_by
        changed.append(payment)
    # Only this field is saved: the ledger has merged each payment's repeats into it.
    bulk.update_records(changed, ["show_by"])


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
        memory = row.memory if ledger.is_from_its_memory else None
        if cash.remembered:
            memory = memory_as_json(cash.remembered)
        if memory != row.memory or latest != (row.as_of, row.deposit, row.spoken_for, row.next_struck_at):
            row.as_of, row.deposit, row.spoken_for, row.next_struck_at = latest
            row.memory = memory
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
