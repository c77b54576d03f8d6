"""Stored calls and payments as the facts that a ledger takes."""

import datetime as dt

from charges.calls.ledger.cash import POSTING_TIME
from charges.calls.ledger.facts import IntradayCall, PaymentMade
from charges.calls.ledger.reported import Closes
from charges.calls.models import Call, RecordedPayment
from margin_admin.clock import AsOf
from margin_admin.units import cents


def key_of(call: Call) -> str:
    """The name of a call in the ledger. A cycle's calls are met together, so they share the cycle's key."""
    return f"call {call.pk}" if call.is_intraday else cycle_key(call.as_of)


def cycle_key(as_of: AsOf) -> str:
    return f"cycle {as_of}"


def payment_fact(payment: RecordedPayment, closes: Closes) -> PaymentMade:
    is_from_the_bank = bool(payment.bank_reference)
    posted_by = payment.made_at if is_from_the_bank else payment.made_at + POSTING_TIME
    counts_until = closes.at_or_after(posted_by)
    return PaymentMade(
        at=counts_at(payment),
        id=payment.pk,
        amount=cents(payment.amount),
        pays=named_by(payment),
        previous_close=closes.before(_made_no_earlier_than(payment)),
        counts_until=counts_until,
        show_by=max(closes.of_the_next_day(payment.made_at), counts_until),
        label=str(payment),
        is_from_the_bank=is_from_the_bank,
    )


def each_once(reports: list[RecordedPayment]) -> list[RecordedPayment]:
    """The payments among these reports. A repeat may give an earlier time or the call, and a replaced one the call."""
    payments = {report.pk: report for report in reports if not report.repeats_id}
    for report in reports:
        if first := payments.get(report.repeats_id or 0):
            first.made_at = min(first.made_at, report.made_at)
            first.call = first.call or report.call
            first.is_timed |= report.is_timed
    for report in reports:
        credit = payments.get(report.replaced_by_id or 0)
        # An untimed record may name a call that came after the money, and must not move the credit to then.
        if credit and report.call and (report.is_timed or report.call.as_of.instant <= credit.made_at):
            credit.call = credit.call or report.call
    return list(payments.values())


def named_by(payment: RecordedPayment) -> str:
    return key_of(payment.call) if payment.call else ""


def _made_no_earlier_than(payment: RecordedPayment) -> dt.datetime:
    """The earliest that a payment can have been made. One reported with no time may be in that day's close already."""
    names_a_cycles_call = payment.call and not payment.call.is_intraday
    if payment.is_timed or names_a_cycles_call:
        return payment.made_at
    return AsOf(AsOf.of(payment.made_at).day, dt.time.min).instant


def counts_at(payment: RecordedPayment) -> dt.datetime:
    """When a payment takes effect. One that names an intraday call pays it, even if made ahead of the check."""
    if payment.call and payment.call.is_intraday:
        return max(payment.made_at, payment.call.as_of.instant)
    return payment.made_at


def call_fact(call: Call) -> IntradayCall:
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
        sent_at=call.notified_at,
    )
