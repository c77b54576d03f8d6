"""Events for a member that can now see a record, though the record itself has not changed."""

from typing import Any

from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.queries import PAID_IN_REVIEW
from margin_admin.changes.models import STAFF_ALONE, Change
from margin_admin.changes.writing import announce
from margin_admin.governance.audit import locked


def announce_calls_now_seen() -> None:
    """Gives an event to each call in review that took money while it was held, once its hold has ended."""
    if _seen_without_an_event():
        with locked():
            announce("call.updated", _seen_without_an_event())


def _seen_without_an_event() -> list[int]:
    seen = dict(Call.objects.filter(PAID_IN_REVIEW, seen_by_its_member()).values_list("pk", "raised_at"))
    if not seen:
        return []
    events = Change.objects.filter(at__gte=min(seen.values()), key__in=seen, type__startswith="call.")
    last_audiences = dict(events.order_by("pk").values_list("key", "audience"))
    return [key for key, audience in last_audiences.items() if audience == STAFF_ALONE]


def announce_to_the_new_member(accounts: list[str], **_: Any) -> None:
    """Gives an event to each call, payment and movement of accounts that are about to become another member's."""
    for name, model in (("movement", Movement), ("payment", RecordedPayment), ("call", Call)):
        announce(f"{name}.updated", list(model.objects.filter(account__in=accounts).values_list("pk", flat=True)))
