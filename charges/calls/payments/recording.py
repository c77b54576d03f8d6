"""Records the payments that people and systems report. What they pay is for the ledger to work out."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal

from charges.calls.ledger.facts import CLOCK_DRIFT
from charges.calls.ledger.settling import settle
from charges.calls.models import Call, RecordedPayment
from charges.calls.payments.repeats import first_report_of, on_one_day
from charges.calls.payments.replacing import credit_for, pair_again
from charges.calls.pending import PAYMENT, pending_requests
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import DELIVERERS, Power
from margin_admin.references import is_placeholder
from margin_admin.units import Unit, show
from members.models import Account

_SUBMITTED_AGAIN = dt.timedelta(minutes=5)


@dataclass(frozen=True)
class Outcome:
    """What came of a report: the payment that counts for it, or the request that awaits approval."""

    payment: RecordedPayment | None = None
    request: Proposal | None = None
    is_repeat: bool = False  # the same money was already on record, or already asked for


def report_payment(
    by: Actor, call: Call, amount: Decimal, reference: str, made_at: dt.datetime | None = None
) -> Outcome:
    """Reports a payment of one call."""
    outcome = report(by, call.account, amount, reference, made_at, call)
    call.refresh_from_db()
    return outcome


@locked()
def report(
    by: Actor,
    account: Account,
    amount: Decimal,
    reference: str,
    made_at: dt.datetime | None = None,
    call: Call | None = None,
) -> Outcome:
    """Records a payment that a system reports. For a person, asks a second person to approve it."""
    require(by, *DELIVERERS)
    payment = RecordedPayment(
        account=account,
        call=call,
        amount=amount,
        reference=" ".join(reference.split())[:200],
        made_at=made_at or now(),
        is_timed=bool(made_at),
        recorded_by=str(by),
    )
    if isinstance(by, User) and not by.can(Power.DELIVER, Power.REPORT_CASH):
        return _ask(by, payment)
    check(payment, is_by_a_person=False)
    return store(by, payment, is_by_a_person=False)


def _ask(by: User, payment: RecordedPayment) -> Outcome:
    """Makes the request, unless it would add nothing to what is on record or is already waiting."""
    check(payment, is_by_a_person=True)
    first = first_report_of(payment, is_by_a_person=True)
    if first and not _adds_to(first, payment):
        return Outcome(first.as_counted, is_repeat=True)
    if waiting := _waiting_request(by, payment):
        return Outcome(request=waiting, is_repeat=True)
    call = payment.call
    payload = {
        "account": payment.account_id,
        "call": payment.call_id,
        "amount": str(payment.amount),
        "reference": payment.reference,
        "made_at": payment.made_at.isoformat(),
        "is_timed": payment.is_timed,
    }
    paid_for = f"for call {call.pk} on {call.portfolio}" if call else f"into {payment.account_id}"
    title = f"Payment of {show(payment.amount, Unit.DOLLARS)} {paid_for}"
    request = approvals.propose(by, PAYMENT, title, payment.reference, payload, due_at=call.due_at if call else None)
    return Outcome(request=request, is_repeat=bool(repeated_by(payment)))


def _adds_to(first: RecordedPayment, repeat: RecordedPayment) -> bool:
    """Whether a repeat gives an earlier time, or the call, which can change what the payment pays."""
    return repeat.made_at < first.made_at or bool(repeat.call_id and not first.call_id)


def _waiting_request(by: User, payment: RecordedPayment) -> Proposal | None:
    """The undecided request for this same payment, if there is one."""
    for request in pending_requests().filter(kind=PAYMENT, payload__reference__iexact=payment.reference):
        asked = requested_in(request)
        if (asked.account_id, asked.amount) != (payment.account_id, payment.amount):
            continue
        if not is_placeholder(payment.reference):
            if on_one_day(payment, asked) and not _adds_to(asked, payment):
                return request
        elif request.proposer_id == by.pk and _is_the_same_form(asked, payment):
            return request
    return None


def _is_the_same_form(asked: RecordedPayment, payment: RecordedPayment) -> bool:
    if (asked.call_id, asked.is_timed) != (payment.call_id, payment.is_timed):
        return False
    if payment.is_timed:
        return asked.made_at == payment.made_at
    return payment.made_at - asked.made_at <= _SUBMITTED_AGAIN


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
        recorded_by=str(proposal.proposer),
    )


def repeated_by(payment: RecordedPayment) -> RecordedPayment | None:
    """The record or the bank's credit that a person's unsaved payment would repeat."""
    first = first_report_of(payment, is_by_a_person=True)
    return first.as_counted if first else credit_for(payment)


def check(payment: RecordedPayment, is_by_a_person: bool) -> None:
    """Refuses a payment with no reference or amount, one in the future, and one that its call cannot take."""
    if not payment.reference:
        raise Refusal(Fault("Enter the payment's reference.", column="reference"))
    if payment.amount <= 0:
        raise Conflict(Fault("Enter an amount greater than $0.", column="amount"))
    if payment.made_at > now() + CLOCK_DRIFT:
        problem = f"{show(payment.made_at)} is in the future. Enter the time when the payment was made."
        raise Refusal(Fault(problem, column="made_at"))
    first = first_report_of(payment, is_by_a_person)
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


def store(by: Actor, payment: RecordedPayment, is_by_a_person: bool = False) -> Outcome:
    """Stores a report, and settles its account."""
    first = first_report_of(payment, is_by_a_person)
    payment.repeats = first
    payment.save()
    original = first or payment
    record(by, "payment.repeated" if first else "payment.recorded", original, after=payment.particulars)
    settle_payment(by, original)
    return Outcome(original.as_counted, is_repeat=bool(first or payment.replaced_by_id))


def settle_payment(by: Actor, payment: RecordedPayment) -> None:
    """Pairs a new or changed payment with the bank's credits, and settles its account."""
    repeats = RecordedPayment.objects.filter(repeats=payment).values_list("made_at", flat=True)
    since = pair_again(by, [payment.account_id], min([payment.made_at, *repeats]))
    settle(by, [payment.account_id], since, cash_moved=True)
    payment.refresh_from_db()
