"""The events of a deposit, return or substitution: first of its request, and once approved, of the movement."""

from collections.abc import Collection, Iterable, Iterator

from django.db.models.fields.json import KT

from charges.calls.api.collateral import CollateralRequests, serialize_requests
from charges.calls.api.movements import Movements
from charges.calls.models import Movement
from margin_admin.changes.resources import UPDATED, Resource, State, as_text
from margin_admin.changes.rows import RowResource
from margin_admin.governance.models import Proposal, User

Status = Proposal.Status


def _requests_of(movements: list[int]) -> Iterable[int]:
    return Movement.objects.filter(pk__in=movements).values_list("proposal", flat=True)


class RequestEvents(Resource):
    name = "collateral_request"
    view = CollateralRequests
    verbs = {
        "submitted": "It awaits approval.",
        "approved": "It has been approved, and is now a movement too.",
        "rejected": "It has been rejected.",
        "withdrawn": "Whoever asked has withdrawn it.",
        "lapsed": "It could no longer go ahead.",
        UPDATED: "Anything else has changed, such as its movement's status.",
    }
    depends_on = {Movement: _requests_of}
    grows_with = {Movement: lambda added: [movement.proposal_id for movement in added]}

    def states(self, keys: Collection[int]) -> dict[int, str]:
        requests = list(self.records.filter(pk__in=keys))
        shown = serialize_requests(requests) if requests else []
        return {
            request.pk: as_text({"status": request.status, "data": data})  # the data's status follows the movement
            for request, data in zip(requests, shown, strict=True)
        }

    def audiences(self, keys: Collection[int]) -> dict[int, str]:
        members = self.records.filter(pk__in=keys).values_list("pk", KT(self.view.member))
        return {key: member for key, member in members if member}

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "submitted"
        if after["status"] != (before["status"] if before else Status.PENDING):
            yield after["status"]

    def data(self, state: State, user: User) -> State:
        data: State = state["data"]
        return data


class MovementEvents(RowResource):
    name = "movement"
    view = Movements
    verbs = {
        "approved": "It is awaited, or set aside.",
        "paid": "The bank has paid its cash.",
        "unpaid": "The bank's debit has been reversed or withdrawn.",
        "shown": "A balance has shown it.",
        "awaited_again": "No balance shows it any more.",
        "cancelled": "It will not go ahead.",
        UPDATED: "Anything else has changed.",
    }
    ignored = ("formerly",)

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "approved"
        for field, done, undone in _STEPS:
            if bool(after[field]) != bool(before and before[field]):
                yield done if after[field] else undone


_STEPS = (
    ("paid_at", "paid", "unpaid"),
    ("shown_at", "shown", "awaited_again"),
    ("cancelled_at", "cancelled", "approved"),
)
