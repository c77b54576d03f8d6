"""The events of a call."""

from collections.abc import Collection, Iterator
from typing import Any

from django.db.models import Case, Q, When

from charges.calls.api.calls import Calls
from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Call, Payment
from margin_admin.changes.models import Change
from margin_admin.changes.resources import UPDATED, State
from margin_admin.changes.rows import RowResource

Status = Call.Status
_ENDINGS = (Status.PAID, Status.WAIVED, Status.SUPERSEDED, Status.CANCELLED)


class CallEvents(RowResource):
    name = "call"
    view = Calls
    verbs = {
        "raised": "It is new. A member gets this only of a call that is sent at once.",
        "notified": "It has been sent to its member.",
        "told": "It has reached its member.",
        "acknowledged": "Its member has acknowledged it.",
        "disputed": "Its member disputes it.",
        "dispute_answered": "The staff have answered the dispute.",
        "relieved": "Some or all of it has been waived.",
        "lowered": "A correction has lowered it.",
        "extended": "A deadline that its member had been given has moved later.",
        "overdue": "Its deadline has passed.",
        "part_paid": "More of it is paid, but not all.",
        "unpaid": "Less of it is paid than before.",
        "reopened": "It was closed, and is owed again.",
        "paid": "It is closed as paid.",
        "waived": "It is closed as waived.",
        "superseded": "A later cycle has replaced it.",
        "cancelled": "A correction has cancelled it.",
        UPDATED: "Anything else has changed.",
    }
    ignored = (
        "security", "unfounded", "unfounded_at", "excess", "overcalled", "requirement", "may_lower", "lowering",
        "basis", "money_counted", "hold_until", "is_told_directly", "restarted_at", "owner",
    )  # fmt: skip
    related = ("account__member",)
    plain_when_new = Q(
        status=Status.REVIEW, notified_at=None, paid=0, relieved=0, lowered=0
    )  # a check raises thousands

    def columns(self) -> dict[str, Any]:
        # Each cycle overtakes the paid calls too, of which the API shows nothing.
        return super().columns() | {"overtaken_at": Case(When(status=Status.SUPERSEDED, then="overtaken_at"))}

    def seen_by_members(self) -> Q:
        return seen_by_its_member()

    def audiences(self, keys: Collection[int]) -> dict[int, str]:
        """A call in review is hidden again if its money goes. A member that has had it must still hear how it ends."""
        seen = super().audiences(keys)
        hidden = set(keys) - seen.keys()
        once_paid = Payment.objects.filter(call__in=hidden).values_list(
            "call", "call__account__member", "call__raised_at"
        )
        if not (rows := list(once_paid)):
            return seen
        members = {key: member for key, member, _ in rows}
        since = Change.objects.filter(at__gte=min(raised_at for _, _, raised_at in rows), type__startswith="call.")
        sent = since.filter(key__in=members).values_list("key", "audience")
        return seen | {key: member for key, member in sent if member == members[key]}

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "raised"
            before = _AS_RAISED
        for verb, field in _FIRST_SET.items():
            if after[field] and not before[field]:
                yield verb
        if before["disputed_at"] and not after["disputed_at"]:
            yield "dispute_answered"
        for field in ("relieved", "lowered"):
            if after[field] > before[field]:
                yield field
        if _is_extended(before, after):
            yield "extended"
        if after["paid"] < before["paid"]:
            yield "unpaid"
        elif after["paid"] > before["paid"] and after["status"] != Status.PAID:
            yield "part_paid"
        if after["status"] in Call.OPEN and before["status"] in _ENDINGS:
            yield "reopened"
        elif after["status"] in _ENDINGS and after["status"] != before["status"]:
            yield after["status"]


_FIRST_SET = {
    "notified": "notified_at",
    "told": "told_at",
    "acknowledged": "acknowledged_at",
    "disputed": "disputed_at",
    "overdue": "overdue_noted",
}
_AS_RAISED: State = dict.fromkeys((*_FIRST_SET.values(), "status", "due_at")) | {"relieved": 0, "lowered": 0, "paid": 0}


def _is_extended(before: State, after: State) -> bool:
    """Until its member is told, a call's deadline moves on by itself, which is no extension."""
    if before["status"] != Status.NOTIFIED or before["awaits_telling"] or after["awaits_telling"]:
        return False
    return bool(after["due_at"] != before["due_at"])
