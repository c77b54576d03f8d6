"""Tells a second report of a payment from a second payment."""

import datetime as dt

from charges.calls.models import RecordedPayment
from margin_admin.clock import AsOf
from margin_admin.errors import Conflict, Fault
from margin_admin.references import is_placeholder
from margin_admin.units import show

_ACROSS_MIDNIGHT = dt.timedelta(hours=1)


def first_report_of(payment: RecordedPayment, is_by_a_person: bool) -> RecordedPayment | None:
    """The record that this one repeats: it has the same reference and amount, on the same day.

    Refuses what may be a late report of a payment that has since been reversed.
    """
    if is_placeholder(payment.reference):
        return None
    alike = RecordedPayment.objects.filter(
        account=payment.account_id, amount=payment.amount, reference__iexact=payment.reference, bank_reference=""
    )
    firsts = [other.repeats or other for other in alike.order_by("id") if on_one_day(payment, other)]
    standing = next((first for first in firsts if not first.as_counted.reversed_at), None)
    for first in firsts:
        gone = first.as_counted
        if not gone.reversed_at or (gone.was_a_mistake and (is_by_a_person or standing)):
            continue
        if payment.made_at < gone.reversed_at or (payment.is_timed and payment.made_at == first.made_at):
            raise _already_reversed(first)
        # A system's report with no time may only be a retry. A person's has an approver.
        if not (payment.is_timed or is_by_a_person or standing):
            raise _already_reversed(first)
    return standing


def _already_reversed(first: RecordedPayment) -> Conflict:
    problem = f"{first} had the same amount and date, and was reversed at {show(first.as_counted.reversed_at)}."
    return Conflict(Fault(problem, remedy="If it has been sent again, give the later time at which it was made."))


def on_one_day(payment: RecordedPayment, other: RecordedPayment) -> bool:
    """Whether two reports are close enough in time to be of one payment."""
    if _day(other.made_at) == _day(payment.made_at):
        return True
    if abs(other.made_at - payment.made_at) <= _ACROSS_MIDNIGHT:
        return True
    if other.is_timed and payment.is_timed:
        return False
    return _day(other.recorded_at) == _day(payment.recorded_at)


def _day(moment: dt.datetime) -> dt.date:
    return AsOf.of(moment).day
