"""Events for a member that can now see a record, though the record itself has not changed."""

from typing import Any

from django.db.models import OuterRef, QuerySet, Subquery

from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.queries import PAID_IN_REVIEW
from margin_admin.changes.models import STAFF_ALONE, Change
from margin_admin.changes.writing import announce
from margin_admin.governance.audit import locked


def announce_calls_now_seen() -> None:
    """Gives an event to each call in review that took money while it was held, once its hold has ended."""
    if _seen_without_an_event().exists():
        with locked():
            announce("call.updated", list(_seen_without_an_event().values_list("pk", flat=True)))


def _seen_without_an_event() -> QuerySet[Call]:
    events = Change.objects.filter(key=OuterRef("pk"), type__startswith="call.").order_by("-pk")
    seen = Call.objects.filter(PAID_IN_REVIEW, seen_by_its_member())
    return seen.annotate(last_audience=Subquery(events.values("audience")[:1])).filter(last_audience=STAFF_ALONE)


def announce_to_the_new_member(accounts: list[str], **_: Any) -> None:
    """Gives an event to each call, payment and movement of accounts that are about to become another member's."""
    for name, model in (("movement", Movement), ("payment", RecordedPayment), ("call", Call)):
        announce(f"{name}.updated", list(model.objects.filter(account__in=accounts).values_list("pk", flat=True)))
