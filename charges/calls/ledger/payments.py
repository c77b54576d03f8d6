"""Recorded payments, and their reversal. What they pay is for the ledger to work out."""

import datetime as dt
from decimal import Decimal

import polars as pl

from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.settling import settle, unshown_alert_key
from charges.calls.models import Call, RecordedPayment
from charges.calls.pending import PAYMENT
from margin_admin.clock import AsOf, now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, Alert, Proposal, User
from margin_admin.governance.roles import WORKER, Power
from margin_admin.pages.links import url_of
from margin_admin.units import Unit, dollars, show
from members.models import Account

REVERSAL = "payment_reversal"
_ACROSS_MIDNIGHT = dt.timedelta(hours=1)
_CLOCK_DRIFT = dt.timedelta(minutes=1)


def report_payment(
    by: Actor, call: Call, amount: Decimal, reference: str, made_at: dt.datetime | None = None
) -> Proposal | None:
    """Reports a payment of one call. Returns the request if it needs approval, and None if it was recorded."""
    reported = report(by, call.account, amount, reference, made_at, call)
    call.refresh_from_db()
    return reported if isinstance(reported, Proposal) else None


@locked()
def report(
    by: Actor,
    account: Account,
    amount: Decimal,
    reference: str,
    made_at: dt.datetime | None = None,
    call: Call | None = None,
) -> Proposal | RecordedPayment:
    """Records a payment that a system reports. For a person, asks a second person to approve it."""
    require(by, Power.ACT, Power.DELIVER)
    payment = RecordedPayment(
        account=account,
        call=call,
        amount=amount,
        reference=" ".join(reference.split())[:200],
        made_at=made_at or now(),
        is_timed=bool(made_at),
    )
    check(payment)
    if not isinstance(by, User) or by.can(Power.DELIVER):
        return store(by, payment)
    payload = {
        "account": account.pk,
        "call": call and call.pk,
        "amount": str(amount),
        "reference": payment.reference,
        "made_at": payment.made_at.isoformat(),
        "is_timed": payment.is_timed,
    }
    paid_for = f"for call {call.pk} on {call.portfolio}" if call else f"into {account}"
    title = f"Payment of {show(amount, Unit.DOLLARS)} {paid_for}"
    return approvals.propose(by, PAYMENT, title, reference, payload, due_at=call.due_at if call else None)


def requested_in(proposal: Proposal) -> RecordedPayment:
    """The unsaved payment that a request reports. One stored by 0.1.0 has only a call, amount and reference."""
    payload = proposal.payload
    call = Call.objects.get(pk=payload["call"]) if payload["call"] else None
    return RecordedPayment(
        account_id=call.account_id if call else payload["account"],
        call=call,
        amount=Decimal(payload["amount"]),
        reference=payload["reference"],
        made_at=dt.datetime.fromisoformat(payload["made_at"]) if "made_at" in payload else proposal.created_at,
        is_timed=payload.get("is_timed", False),
    )


def check(payment: RecordedPayment) -> None:
    """Refuses a payment with no reference or amount, one in the future, and one that its call cannot take."""
    if not payment.reference:
        raise Refusal(Fault("Enter the payment's reference.", column="reference"))
    if payment.amount <= 0:
        raise Conflict(Fault("Enter an amount greater than $0.", column="amount"))
    if payment.made_at > now() + _CLOCK_DRIFT:
        problem = f"{show(payment.made_at)} is in the future. Enter the time when the payment was made."
        raise Refusal(Fault(problem, column="made_at"))
    first = _first_report_of(payment)
    if first and first.reversed_at:
        raise Conflict(f"{first} had the same amount and date, and was reversed. Use a new reference.")
    if payment.call and not first:
        _check_against_call(payment.call, payment.amount)


def _check_against_call(call: Call, amount: Decimal) -> None:
    """Refuses an amount that the call cannot take. A paid or superseded call still takes the report of its payment."""
    call.refresh_from_db()
    remedy = "Record the payment against the account instead."
    if call.status == Call.Status.HISTORICAL or not call.amount:
        raise Conflict(Fault(f"{call} has nothing to pay: it is {call.get_status_display().lower()}.", remedy=remedy))
    if not 0 < amount <= call.amount:
        problem = f"Enter an amount greater than $0 and at most the call's {show(call.amount, Unit.DOLLARS)}."
        raise Conflict(Fault(problem, remedy="For a larger payment, record it against the account."))


def _first_report_of(payment: RecordedPayment) -> RecordedPayment | None:
    """The payment that this one repeats, if any. The same reference and amount twice in a day is one payment."""
    alike = RecordedPayment.objects.filter(
        account=payment.account_id, amount=payment.amount, reference__iexact=payment.reference
    )
    for other in alike.order_by("id"):
        if _on_one_day(payment, other):
            return other.repeats or other
    return None


def _on_one_day(payment: RecordedPayment, other: RecordedPayment) -> bool:
    if _day(other.made_at) == _day(payment.made_at):
        return True
    if abs(other.made_at - payment.made_at) <= _ACROSS_MIDNIGHT:
        return True
    if other.is_timed and payment.is_timed:
        return False
    return _day(other.recorded_at) == _day(payment.recorded_at)


def _day(moment: dt.datetime) -> dt.date:
    return AsOf.of(moment).day


def store(by: Actor, payment: RecordedPayment) -> RecordedPayment:
    """Stores a payment and settles its account. Returns the payment as it was first reported."""
    first = _first_report_of(payment)
    after = {
        "account": payment.account_id,
        "call": payment.call_id,
        "amount": payment.amount,
        "made_at": payment.made_at,
    }
    payment.recorded_by = str(by)
    payment.repeats = first
    payment.save()
    record(by, "payment.repeated" if first else "payment.recorded", first or payment, after=after)
    _settle(by, first or payment)
    return first or payment


def _settle(by: Actor, payment: RecordedPayment) -> None:
    reports = RecordedPayment.objects.filter(repeats=payment).values_list("made_at", flat=True)
    settle(by, [payment.account_id], min([payment.made_at, *reports]), cash_moved=True)
    payment.refresh_from_db()


@locked()
def request_reversal(by: User, payment: RecordedPayment, reason: str) -> Proposal:
    """Asks a second person to approve the reversal of a recorded payment."""
    title = f"Reverse payment {payment.reference} of {show(payment.amount, Unit.DOLLARS)} into {payment.account_id}"
    return approvals.propose(by, REVERSAL, title, reason, {"payment": payment.pk})


def check_reversal(payment: RecordedPayment) -> None:
    """Refuses to reverse a payment twice."""
    if payment.reversed_at:
        raise Conflict("This payment has already been reversed.")


def reverse(by: User, payment: RecordedPayment, reason: str) -> None:
    """Reverses a recorded payment, and settles its account without it."""
    payment.reversed_at = now()
    payment.show_by = None
    payment.save(update_fields=["reversed_at", "show_by"])
    record(by, "payment.reversed", payment, reason)
    alerts.resolve(WORKER, unshown_alert_key(payment), "It has been reversed.")
    _settle(by, payment)


def alert_unshown_payments() -> None:
    """Alerts the staff, once, to each payment that no balance has shown by the next Business Day's close."""
    late = RecordedPayment.objects.filter(show_by__lte=now())
    keys = {unshown_alert_key(payment): payment for payment in late}
    for key in keys.keys() - set(Alert.objects.filter(key__in=keys).values_list("key", flat=True)):
        payment = keys[key]
        message = (
            f"No balance has shown payment {payment.reference} of {show(payment.amount, Unit.DOLLARS)} into "
            f"{payment.account_id}. Send the balance that shows it, or ask to reverse it."
        )
        alerts.alert(key, alerts.Level.FAILURE, message, url_of(payment), once=True)


def settle_balances(by: Actor, rows: pl.DataFrame) -> None:
    """Settles the accounts of these balances, which have just been stored or withdrawn."""
    if rows.height:
        first_day = rows["as_of"].dt.date().sort()[0]
        settle(by, set(rows["account"]), AsOf(first_day, dt.time.min).instant, cash_moved=True)


def held_by_account(division: str) -> dict[str, Decimal]:
    """What each account holds now, where anything is on record."""
    accounts = Account.objects.filter(division=division).values_list("pk", flat=True)
    found = [ledger for ledger in ledgers(list(accounts)) if ledger.cash.balance or ledger.cash.held]
    return {ledger.account: dollars(ledger.cash.held) for ledger in found}
