"""What has events: each kind of resource, with the endpoint that says what they carry and who may see them."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from django.db.models import Model, Q, QuerySet
from pydantic_core import from_json
from rest_framework.renderers import JSONRenderer
from rest_framework.serializers import BaseSerializer

from margin_admin.api.views import Endpoint
from margin_admin.changes.models import EVERY_MEMBER
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power

State = dict[str, Any]
UPDATED = "updated"


class Resource:
    """A kind of record whose changes are events. Its state is kept as its endpoint gives it.

    Its model, and each that it depends on, must be `Watched`. A record has an event when a write changes its state.
    """

    name: str  # stored with each event, so it cannot change once it is released
    view: type[Endpoint]
    verbs: Mapping[str, str]  # what can happen to it, each with a sentence for the schema
    ignored: Collection[str] = ()  # fields that bear on nothing that the endpoint gives
    # By model: given the keys of its rows that are about to change, the keys of the records that may change with them.
    depends_on: Mapping[type[Model], Callable[[list[Any]], Iterable[int]]] = {}
    reads: Mapping[type[Model], Collection[str]] = {}  # of such a model, the only fields that bear on the state
    # By model: given its rows that are about to be added, the keys of the records that may change with them.
    grows_with: Mapping[type[Model], Callable[[Sequence[Any]], Iterable[int]]] = {}

    @property
    def types(self) -> list[str]:
        return [f"{self.name}.{verb}" for verb in self.verbs]

    @property
    def readers(self) -> Collection[Power]:
        return self.view.readers

    @property
    def records(self) -> QuerySet[Any]:
        """Those that the staff can get from the endpoint. No other has events."""
        assert self.view.queryset is not None
        return self.view.queryset.all()

    @property
    def model(self) -> type[Model] | None:
        """The model whose keys are its own. None if it is made of many rows."""
        model: type[Model] = self.records.model
        return model

    @cached_property
    def serializer(self) -> BaseSerializer[Any]:
        """It is made once, which takes as long as serializing ten records."""
        assert self.view.serializer_class
        return self.view.serializer_class()

    def states(self, keys: Collection[int]) -> dict[int, str]:
        """Returns each of these records as it now stands, as JSON."""
        records = self.records.filter(pk__in=keys)
        return {record.pk: as_text(self.serializer.to_representation(record)) for record in records}

    def happened(self, before: State | None, after: State) -> Iterable[str]:
        """Yields a verb for each thing that made one state of the other. With none, the event is `updated`."""
        raise NotImplementedError

    def plainly_new(self, keys: Collection[int]) -> list[int]:
        """Returns those of these new records whose events `first_events` can select, so that no state is read."""
        return []

    def first_events(self, keys: Collection[int], at: dt.datetime) -> QuerySet[Any, Any]:
        """Selects the type, key, audience, state and time of each such record's one event."""
        raise NotImplementedError

    def seen_by_members(self) -> Q:
        """Picks the records that a member may see, of those that are its own."""
        return Q(**self.view.members_see)

    def audiences(self, keys: Collection[int]) -> dict[int, str]:
        """Returns the member that may now see each of these records. Those that none may see are left out."""
        seen = self.records.filter(self.seen_by_members(), among(keys)).order_by()
        if not self.view.member:
            return dict.fromkeys(seen.values_list("pk", flat=True), EVERY_MEMBER)
        return dict(seen.values_list("pk", self.view.member))

    def data(self, state: State, user: User) -> State:
        """Returns what an event with this state carries for this user. The clock stands at the event's time."""
        return state


RESOURCES: dict[str, Resource] = {}


def among(keys: Collection[int]) -> Q:
    """Picks these records. New ones are consecutive, and a range of thousands is far quicker to send than a list."""
    if keys and max(keys) - min(keys) + 1 == len(set(keys)):
        return Q(pk__range=(min(keys), max(keys)))
    return Q(pk__in=keys)


def as_text(data: Any) -> str:
    """Returns a serializer's data as JSON."""
    return JSONRenderer().render(data).decode()


def as_state(text: str) -> State:
    """Reads a stored state."""
    state: State = from_json(text)  # in half the time of json.loads
    return state
