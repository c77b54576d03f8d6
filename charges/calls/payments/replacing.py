"""Keeps each recorded payment tied to the bank's credit of the same money, whichever of the two came first."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection

from django.db.models import Q

from charges.calls.ledger.settling import unshown_alert_key
from charges.calls.ledger.starts import forget_memories
from charges.calls.models import RecordedPayment
from charges.calls.payments.pairing import REACH, Booked, Reported, pair
from margin_admin.clock import AsOf, in_new_york
from margin_admin.governance import alerts, audit
from margin_admin.governance.models import Actor, Alert
from margin_admin.governance.roles import WORKER
from margin_admin.storage import bulk
from margin_admin.units import cents
from parameters.calendars.business_days import Calendar
from parameters.calendars.closures import calendars

_IS_A_RECORD = Q(bank_reference="")
_HOUR = dt.timedelta(hours=1)
_DAY = dt.timedelta(days=1)


class _Payments:
    """Some accounts' records and credits around a time. Pairs that reach further back are left as they are."""

    def __init__(self, accounts: Collection[str], around: dt.datetime) -> None:
        since = around - 2 * REACH
        firsts = RecordedPayment.objects.filter(account__in=accounts, repeats=None)
        records = firsts.filter(_IS_A_RECORD, made_at__gte=since).select_related("call", "account")
        self.records = records.in_bulk()
        credits = firsts.exclude(_IS_A_RECORD).filter(made_at__gte=since - REACH)
        self.credits = credits.exclude(replaces__made_at__lt=since).in_bulk()

    def pairs(self, unsaved: RecordedPayment | None = None) -> dict[int, int]:
        """By record, the credit that should replace it. An unsaved record has the key 0."""
        by_account = defaultdict[str, tuple[list[Reported], list[Booked]]](lambda: ([], []))
        by_division = calendars()
        # The staff reversed a credit and its record as one, so those two stay together.
        pairs = {}
        for record in filter(None, [*self.records.values(), unsaved]):
            credit = self.credits.get(record.replaced_by_id or 0)
            if credit and credit.staff_reversed_at and record.reversed_at and not credit.was_a_mistake:
                pairs[record.pk] = credit.pk
            elif not record.was_a_mistake:
                by_account[record.account_id][0].append(_reported(record, by_division[record.account.division]))
        taken = set(pairs.values())
        for credit in self.credits.values():
            if credit.pk not in taken and not credit.was_a_mistake and credit.account_id in by_account:
                by_account[credit.account_id][1].append(_booked(credit))
        for records, credits in by_account.values():
            pairs |= pair(records, credits)
        return pairs


def credit_for(unsaved: RecordedPayment) -> RecordedPayment | None:
    """The bank's credit that this payment would repeat, if it were recorded."""
    payments = _Payments([unsaved.account_id], unsaved.made_at)
    return payments.credits.get(payments.pairs(unsaved).get(0, 0))


def pair_again(by: Actor, accounts: Collection[str], around: dt.datetime) -> dt.datetime:
    """Pairs these accounts' payments afresh, after a change at `around`. Returns the time to settle them from."""
    nearby = RecordedPayment.objects.filter(account__in=accounts, made_at__gte=around - 2 * REACH)
    with_both = set(nearby.filter(_IS_A_RECORD).values_list("account", flat=True))
    with_both &= set(nearby.exclude(_IS_A_RECORD).values_list("account", flat=True))
    if not with_both:
        return around
    payments = _Payments(with_both, around)
    pairs = payments.pairs()
    record_of = {credit: payments.records[record] for record, credit in pairs.items()}
    records = [record for record in payments.records.values() if record.replaced_by_id != pairs.get(record.pk)]
    touched: set[int | None] = set()
    events = []
    for record in records:
        before = {"replaced_by": record.replaced_by_id}
        touched |= {record.replaced_by_id, pairs.get(record.pk)}
        record.replaced_by = payments.credits.get(pairs.get(record.pk, 0))
        record.show_by = None  # settling sets it again, for one that counts
        action = "payment.replaced" if record.replaced_by else "payment.restored"
        events.append(audit.event(by, action, record, before=before, after={"replaced_by": record.replaced_by_id}))
    credits = [credit for credit in payments.credits.values() if credit.pk in touched]
    for credit in credits:
        credit.reversed_at = reversal_of(credit, record_of.get(credit.pk))
    bulk.update_records(records, ["replaced_by", "show_by"])
    bulk.update_records(credits, ["reversed_at"])
    audit.append(events)
    clear_alerts([record for record in records if record.replaced_by], "The bank has credited it.")
    changed_at: dict[str, dt.datetime] = {}
    for payment in sorted([*records, *credits], key=lambda each: each.made_at):
        changed_at.setdefault(payment.account_id, payment.made_at - _DAY)
    forget_memories(changed_at)  # these may be older than the change that led here
    return min([around, *changed_at.values()])


def reversal_of(credit: RecordedPayment, record: RecordedPayment | None) -> dt.datetime | None:
    """When a credit's money went: by the bank's word, or else by the staff's, of it or of the record it replaces."""
    at = credit.bank_reversed_at or credit.staff_reversed_at or (record.reversed_at if record else None)
    return max(at, credit.made_at) if at else None


def clear_alerts(payments: Collection[RecordedPayment], reason: str) -> None:
    """Clears the alerts that no balance has shown these payments."""
    keys = set(map(unshown_alert_key, payments))
    if keys:
        open_ones = Alert.objects.filter(key__startswith="unshown ", cleared_at=None)
        alerts.clear(WORKER, [alert for alert in open_ones if alert.key in keys], reason)


def _reported(record: RecordedPayment, calendar: Calendar) -> Reported:
    day = AsOf.of(record.made_at).day
    earliest = min(in_new_york(day, dt.time.min), record.made_at - _HOUR)
    if not record.is_timed:  # it may be yesterday's wire, but not for a call that did not exist then
        yesterday = in_new_york(calendar.shift(day, -1), dt.time.min)
        earliest = min(earliest, max(yesterday, record.call.raised_at) if record.call else yesterday)
    latest = in_new_york(calendar.shift(day, 1), dt.time.max)
    return Reported(
        id=record.pk or 0,
        at=record.made_at,
        cents=cents(record.amount),
        reference=record.reference,
        call=record.call_id,
        earliest=earliest,
        latest=min(latest, record.reversed_at or latest),
        is_reversed=bool(record.reversed_at),
    )


def _booked(credit: RecordedPayment) -> Booked:
    return Booked(
        id=credit.pk,
        at=credit.made_at,
        cents=cents(credit.amount),
        reference=credit.reference,
        call=credit.call_id,
        bank_reference=credit.bank_reference,
        reversed_at=reversal_of(credit, None),
    )
