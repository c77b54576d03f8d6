"""A payment as blocks: its facts, its status, and what a repeat or a reversal means."""

from typing import Any

from django.db.models import Q

from charges.calls.models import Call, RecordedPayment
from margin_admin.clock import now
from margin_admin.pages.blocks import BAD, BUSY, GOOD, WARN, Badge, Facts, Note, Table, money
from margin_admin.pages.links import link
from margin_admin.units import Unit, show

MONEY_HAS_GONE = "The money has gone"
RECORD_WAS_A_MISTAKE = "The record alone was a mistake"


def payment_badge(payment: RecordedPayment) -> Badge:
    """A stored payment's status."""
    if payment.was_a_mistake:
        return Badge("Struck out" if payment.bank_reference else "Recorded by mistake")
    if payment.reversed_at:
        return Badge("Reversed", WARN)
    if payment.replaced_by_id:
        return Badge("Replaced by the bank's credit")
    if not payment.show_by:
        return Badge("In the balance", GOOD)
    return Badge("Not shown in time", BAD) if payment.show_by <= now() else Badge("Awaiting a balance", BUSY)


def payment_facts(payment: RecordedPayment) -> Facts:
    """A payment's account, amount, reference, time and call; and once it is stored, what has become of it."""
    rows: list[tuple[str, Any]] = [
        ("Account", payment.account_id),
        ("Amount", payment.amount),
        ("Reference", payment.reference),
        ("Made" if payment.is_timed else "Reported", payment.made_at),
        ("For", link(payment.call) or "The oldest open call"),
        ("Recorded by", payment.recorded_by),
    ]
    if payment.pk:
        repeats = RecordedPayment.objects.filter(repeats=payment).order_by("id")
        optional = [
            ("Status", payment_badge(payment)),
            ("Bank's reference", payment.bank_reference),
            *(("Replaces", link(record)) for record in payment.replaces.all()),
            ("Replaced by", link(payment.replaced_by)),
            ("Reported again", "; ".join(f"{show(each.recorded_at)} by {each.recorded_by}" for each in repeats)),
            ("Reversed", payment.reversed_at),
            ("Why", payment.reversed_at and _why_reversed(payment)),
        ]
        rows += [row for row in optional if row[1]]
    return Facts("The payment", rows)


def _why_reversed(payment: RecordedPayment) -> str:
    return RECORD_WAS_A_MISTAKE if payment.was_a_mistake else MONEY_HAS_GONE


def payment_tables(call: Call) -> list[Table]:
    """Each change in what is paid on a call, and the reversal of any payment that named it or paid it."""
    journal = [(each.at, each.reference, each.amount) for each in call.payments.all()]
    references = {label.removeprefix("Payment ") for _, label, _ in journal}
    # A reference can come again, so one that is found only by that must have been there while the call was.
    paid_it = Q(reference__in=references) | Q(replaces__reference__in=references)
    paid_it &= Q(made_at__lte=journal[-1][0] if journal else now(), reversed_at__gte=call.raised_at)
    payments = RecordedPayment.objects.filter(account=call.account_id, replaced_by=None, reversed_at__isnull=False)
    reversals = [
        (each.reversed_at, f"Reversal of payment {each.reference}", _why_reversed(each), each.amount)
        for each in payments.filter(Q(call=call) | Q(replaces__call=call) | paid_it).order_by("reversed_at")
    ]
    tables = [
        Table("Payments", ["When", "From", money("Amount")], journal),
        Table("Reversals", ["When", "What", "Why", money("Amount")], reversals),
    ]
    return [table for table in tables if table.rows]


def repeat_words(first: RecordedPayment) -> str:
    """Says which payment a report repeats."""
    what = f"the bank's credit {first.bank_reference}" if first.bank_reference else f"payment {first.reference}"
    return f"This repeats {what} of {show(first.amount, Unit.DOLLARS)} at {show(first.made_at)}, and counts once."


def repeat_note(first: RecordedPayment) -> Note:
    """Tells an approver that approval adds no money."""
    return Note([repeat_words(first)], WARN, "A repeat")


def reversal_note(was_a_mistake: bool) -> Note:
    """Tells an approver what a reversal does."""
    if was_a_mistake:
        words = "The ledger is worked out as if it had never been recorded. Money that a balance shows still counts."
        return Note([words], WARN, RECORD_WAS_A_MISTAKE)
    return Note(["What it paid is owed again, even if a balance has shown it."], WARN, MONEY_HAS_GONE)
