"""Payment, by a rise in the deposit or on record. One dollar pays one call, oldest first."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal

import polars as pl
from django.db.models import F, Q

from charges.calls import life
from charges.calls.models import NOTHING, Balance, Call, Payment
from charges.runs.requests import cycle_due
from margin_admin.clock import AsOf
from margin_admin.errors import Conflict
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.links import url_of
from margin_admin.units import Unit, cents, dollars, show
from parameters.closures import calendars


def on_deposit(division: str, lagging_since: dt.datetime | None = None) -> dict[str, Decimal]:
    """Each account's latest deposit, with the recorded payments that it does not yet show.

    Those are the ones recorded after it was struck, or after `lagging_since`, that it has not risen to meet.
    """
    balances = Balance.objects.filter(account__division=division)
    held = {each.pk: each.deposit for each in balances if each.deposit is not None}
    behind = balances.filter(Q(deposit=None) | Q(deposit__lt=F("spoken_for")))
    rules, calendar = life.rules_of(division), calendars()[division]
    recorded = defaultdict[str, list[Payment]](list)
    for payment in Payment.objects.filter(recorded=True, call__account__balance__in=behind).select_related("call"):
        recorded[payment.call.account_id].append(payment)
    for balance in behind:
        payments = recorded[balance.pk]
        if balance.as_of:
            struck = cycle_due(balance.as_of, rules, calendar)  # a close's balance cannot know of that evening
            payments = [each for each in payments if each.at > min(struck, lagging_since or struck)]
        if payments:
            with_them = held.get(balance.pk, NOTHING) + sum(each.amount for each in payments)
            held[balance.pk] = min(with_them, balance.spoken_for)
    return held


def measure_from(accounts: Collection[str], held: dict[str, Decimal]) -> None:
    """From now, it is a rise above what they hold that pays these accounts' calls."""
    balances = [Balance(account_id=account, spoken_for=held.get(account, NOTHING)) for account in accounts]
    Balance.objects.bulk_create(
        balances, batch_size=2000, update_conflicts=True, unique_fields=["account"], update_fields=["spoken_for"]
    )


def take_deposits(by: Actor, rows: pl.DataFrame) -> None:
    balances, owing = Balance.objects.in_bulk(), defaultdict(list)
    for call in life.open_calls():
        owing[call.account_id].append(call)
    changed = {}
    # Every balance of an account that owes, so that one file pays what the same rows sent one by one would.
    wanted = pl.col("account").is_last_distinct() | pl.col("account").is_in(list(owing))
    for stamp, account, amount in rows.sort("as_of").filter(wanted).iter_rows():
        balance, as_of = balances.setdefault(account, Balance(account_id=account)), AsOf.of(stamp)
        if not balance.as_of or as_of >= balance.as_of:
            _take_deposit(by, balance, as_of, dollars(cents(amount)), [call for call in owing[account] if call.is_open])
            changed[account] = balance
    Balance.objects.bulk_create(
        changed.values(),
        batch_size=2000,
        update_conflicts=True,
        unique_fields=["account"],
        update_fields=["as_of", "deposit", "spoken_for"],
    )


def _take_deposit(by: Actor, balance: Balance, as_of: AsOf, deposit: Decimal, calls: list[Call]) -> None:
    reference, fall = f"The deposit of {as_of.label}", max((balance.deposit or NOTHING) - deposit, NOTHING)
    if fall and as_of == balance.as_of:
        _doubt_payment(balance, reference)
    balance.as_of, balance.deposit = as_of, deposit
    # A balance from before a check cannot answer its call. A cycle's call is the shortfall, so any rise meets it.
    payable = [call for call in calls if not call.component or call.as_of < as_of]
    for call in payable:
        if (paid := min(call.owed, deposit - balance.spoken_for)) > 0:
            balance.spoken_for += paid
            _pay(by, call, paid, reference, recorded=False)
    if len(payable) < len(calls):  # the later calls are measured from this balance
        balance.spoken_for = max(deposit, balance.spoken_for if payable else balance.spoken_for - fall)


def _doubt_payment(balance: Balance, reference: str) -> None:
    if payment := Payment.objects.filter(call__account=balance.pk, recorded=False, reference=reference).last():
        message = f"{reference}, which paid call {payment.call_id} on {balance}, has been corrected to less."
        alerts.alert(f"payment {payment.pk}", alerts.Level.FAILURE, message, url_of(payment.call))


@locked()
def report_payment(by: Actor, call: Call, amount: Decimal, reference: str) -> Proposal | None:
    """A system's word is taken. A person's needs a second person."""
    require(by, Power.ACT, Power.DELIVER)
    check_payment(call, amount)
    if isinstance(by, User) and not by.can(Power.DELIVER):
        payload = {"call": call.pk, "amount": str(amount), "reference": reference[:200]}
        return approvals.propose(
            by,
            life.PAYMENT,
            f"Payment of {show(amount, Unit.DOLLARS)} for call {call.pk} on {call.portfolio}",
            reference,
            payload,
            due_at=call.due_at,
        )
    record_payment(by, call, amount, reference)
    return None


def check_payment(call: Call, amount: Decimal) -> None:
    life.still_open(call)
    if not 0 < amount <= call.owed:
        raise Conflict(f"A payment must be above nothing and at most the {show(call.owed, Unit.DOLLARS)} that is owed.")


def record_payment(by: Actor, call: Call, amount: Decimal, reference: str) -> None:
    balance, _ = Balance.objects.get_or_create(account_id=call.account_id)
    balance.spoken_for += amount  # so that when the deposit shows these dollars, they pay nothing more
    balance.save()
    _pay(by, call, amount, reference, recorded=True)


def _pay(by: Actor, call: Call, amount: Decimal, reference: str, recorded: bool) -> None:
    Payment.objects.create(call=call, amount=amount, recorded=recorded, reference=reference[:200])
    life.reduce(by, call, "paid", amount, reference)
