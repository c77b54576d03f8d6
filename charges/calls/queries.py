"""The conditions by which queries pick calls, and the sums of calls."""

from collections.abc import Iterable
from decimal import Decimal

from django.db.models import Exists, OuterRef, Q, QuerySet

from charges.calls.models import NOTHING, Call, Relief
from margin_admin.clock import now
from margin_admin.governance.models import Proposal

FOR_A_CYCLE = Q(component="")  # or for a shortfall against its requirement
IS_INTRADAY = ~FOR_A_CYCLE
IS_UNTOLD = Q(status=Call.Status.NOTIFIED, awaits_telling=True)
AWAITS_BALANCES = Q(status=Call.Status.REVIEW, review_until=None)
PAID_IN_REVIEW = Q(status=Call.Status.REVIEW, paid__gt=0)
IS_TOO_HIGH = Q(status__in=Call.OPEN, excess__gt=0)


def awaits_relief() -> Q:
    """Picks the calls that have an undecided request for relief."""
    return Q(Exists(Relief.objects.filter(call=OuterRef("pk"), proposal__status=Proposal.Status.PENDING)))


def open_calls() -> QuerySet[Call]:
    """Returns the calls that are in review or sent, and still owed, oldest first."""
    return Call.objects.filter(status__in=Call.OPEN).order_by("id")


def overdue() -> Q:
    """Picks the sent calls whose time to pay has started and run out."""
    return Q(status=Call.Status.NOTIFIED, awaits_telling=False, due_at__lt=now())


def total_amount(calls: Iterable[Call]) -> Decimal:
    """Sums the calls after relief and corrections, whether paid or not."""
    return sum((call.amount for call in calls), NOTHING)


def total_owed(calls: Iterable[Call]) -> Decimal:
    """Sums what is still to be paid on the calls."""
    return sum((call.owed for call in calls), NOTHING)
