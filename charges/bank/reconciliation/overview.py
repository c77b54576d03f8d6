"""A reconciled day with all that is open on it. The page, the dashboard, the sidebar and the API show this."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

from django.db.models import Min, QuerySet, Sum

from charges.bank.models import BankEntry, Reconciliation
from charges.bank.reconciliation.breaks import Break, Cause
from charges.bank.reconciliation.bridge import Day
from charges.bank.reconciliation.days import booked_by, day_of
from charges.calls.models import RecordedPayment
from margin_admin.clock import AsOf, today
from members.terms import GSD
from parameters.calendars.closures import calendars


class Status(StrEnum):
    NO_STATEMENT = "no_statement"  # the desk has never had one
    SHORT = "short"
    BREAKS = "breaks"
    RECONCILED = "reconciled"


@dataclass(frozen=True)
class Overview:
    """The latest day takes in what has happened since its close. An earlier one is as it stood at its own."""

    row: Reconciliation | None
    is_latest: bool = True

    @classmethod
    def latest(cls) -> "Overview":
        return cls(Reconciliation.objects.defer("state").first())

    @classmethod
    def on(cls, day: dt.date) -> "Overview | None":
        """That day's, if it has a statement."""
        if row := Reconciliation.objects.filter(day=day).first():
            return cls(row, is_latest=not Reconciliation.objects.filter(day__gt=day).exists())
        return None

    @cached_property
    def day(self) -> Day | None:
        return day_of(self.row) if self.row else None

    @property
    def status(self) -> Status:
        if not self.row:
            return Status.NO_STATEMENT
        if self.row.short:
            return Status.SHORT
        return Status.BREAKS if self.count else Status.RECONCILED

    @cached_property
    def count(self) -> int:
        """How many breaks are open, with each unmatched entry as one."""
        stored = self.row.breaks if self.row else 0
        return stored + len(self._overdue_statement) + self._unseen_payments.count() + self.queue_length

    @property
    def queue(self) -> QuerySet[BankEntry]:
        """The unmatched entries, oldest first."""
        waiting = BankEntry.objects.filter(status=BankEntry.Status.WAITING).order_by("booked_at", "id")
        if self.row and not self.is_latest:
            return waiting.filter(booked_by(self.row.closed_at))
        return waiting

    @cached_property
    def queue_length(self) -> int:
        return self.queue.count()

    @cached_property
    def breaks(self) -> list[Break]:
        """Gravest first, and then oldest. One stands for the whole queue."""
        found = [*(self.day.breaks if self.day else ()), *self._overdue_statement]
        for payment in self._unseen_payments:
            since = AsOf.of(payment.made_at).day
            found.append(
                Break(Cause.PAYMENT, since, -payment.amount, payment.account_id, payment.pk, payment.reference)
            )
        if self.queue_length:
            queue = self.queue.aggregate(first=Min("booked_at"), total=Sum("amount"))
            found.append(Break(Cause.UNMATCHED, AsOf.of(queue["first"]).day, queue["total"]))
        order = list(Cause)
        return sorted(found, key=lambda each: (order.index(each.cause), each.since, each.account))

    def age(self, since: dt.date) -> int:
        """The calendar days from then until today; or on an earlier day's page, until that day."""
        until = self.row.day if self.row and not self.is_latest else today()
        return max(0, (until - since).days)

    @property
    def bridge(self) -> list[tuple[str, Decimal]]:
        """The lines that lead from the members' cash to the bank's balance. Of those with no amount, only the last."""
        day = self.day
        if not day or not day.cash:
            return []
        lines = [
            ("Unmatched entries", day.unmatched),
            ("Credits that no balance shows", day.total_of(Cause.CREDIT)),
            ("Debits that no balance shows", day.total_of(Cause.RETURN, Cause.DEBIT)),
            ("Rises in cash that the bank never saw", day.total_of(Cause.RISE)),
            ("Falls in cash that the bank has not paid", day.total_of(Cause.FALL)),
            ("Entries that are not members' money", day.of_the_house),
            ("Breaks accepted, with approval", day.accepted),
        ]
        return [*(line for line in lines if line[1]), ("Unexplained", day.unexplained)]

    @cached_property
    def _overdue_statement(self) -> list[Break]:
        if not self.row or not self.is_latest:
            return []
        due = calendars()[GSD].shift(self.row.day, 1)
        return [Break(Cause.NO_STATEMENT, due)] if due < today() else []

    @property
    def _unseen_payments(self) -> QuerySet[RecordedPayment]:
        """Those recorded by the close that neither side has seen. One that a balance shows is a rise, in the bridge."""
        if not self.row:
            return RecordedPayment.objects.none()
        unshown = RecordedPayment.objects.filter(show_by__isnull=False, made_at__lte=self.row.closed_at)
        return unshown.filter(bank_reference="", replaced_by=None, repeats=None, reversed_at=None).order_by()
