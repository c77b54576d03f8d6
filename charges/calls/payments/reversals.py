"""The staff's reversal of a payment: its money has gone, or its record was a mistake."""

from charges.calls.models import RecordedPayment
from charges.calls.payments.recording import settle_payment
from charges.calls.payments.replacing import clear_alerts
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.units import Unit, show

REVERSAL = "payment_reversal"


@locked()
def request_reversal(by: User, payment: RecordedPayment, reason: str, was_a_mistake: bool = False) -> Proposal:
    """Asks a second person to approve a reversal. Asking again returns the request that is waiting."""
    require(by, Power.ACT)
    waiting = Proposal.objects.filter(status=Proposal.Status.PENDING, kind=REVERSAL, payload__payment=payment.pk)
    if request := waiting.first():
        if requested_in(request)[1] == was_a_mistake:
            return request
        problem = f"Request {request.pk} already asks to reverse this payment, on the other ground."
        raise Conflict(Fault(problem, remedy="Withdraw or reject that one first."))
    title = f"Reverse payment {payment.reference} of {show(payment.amount, Unit.DOLLARS)} into {payment.account_id}"
    if was_a_mistake:
        title += ", recorded by mistake"
    return approvals.propose(by, REVERSAL, title, reason, {"payment": payment.pk, "was_a_mistake": was_a_mistake})


def requested_in(proposal: Proposal) -> tuple[RecordedPayment, bool]:
    """The payment that a request would reverse, and whether as a mistake. In 0.2.0 that was the only meaning."""
    payload = proposal.payload
    return RecordedPayment.objects.get(pk=payload["payment"]), payload.get("was_a_mistake", True)


def check_reversal(payment: RecordedPayment) -> None:
    """Refuses to reverse a payment twice."""
    if payment.reversed_at or payment.as_counted.reversed_at:
        raise Conflict("This payment has already been reversed.")


def reverse(by: User, payment: RecordedPayment, reason: str, was_a_mistake: bool) -> None:
    """Reverses a payment, and settles its account.

    A credit and the records that it replaces are one sum, and go together. But a mistaken record leaves the credit.
    """
    payments = [payment, *payment.replaces.all()]
    if payment.replaced_by and not was_a_mistake:
        payments += [payment.replaced_by, *payment.replaced_by.replaces.exclude(pk=payment.pk)]
    for each in payments:
        each.reversed_at = each.staff_reversed_at = max(now(), each.made_at)
        each.was_a_mistake = was_a_mistake
        each.show_by = None
        each.save(update_fields=["reversed_at", "staff_reversed_at", "was_a_mistake", "show_by"])
        after = {"reversed_at": each.reversed_at, "was_a_mistake": was_a_mistake}
        record(by, "payment.reversed", each, reason, after=after)
    clear_alerts(payments, "It has been reversed.")
    settle_payment(by, min(payments, key=lambda each: each.made_at))
