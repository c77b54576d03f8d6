"""The events of a payment, whether a person or a system reported it or the bank credited it."""

from collections.abc import Iterable, Iterator

from charges.calls.api.payments import Payments, as_seen_by
from charges.calls.models import Call, RecordedPayment
from margin_admin.changes.resources import UPDATED, State
from margin_admin.changes.rows import RowResource
from margin_admin.governance.models import User


def _replaced_by(credits: list[int]) -> Iterable[int]:
    return RecordedPayment.objects.filter(replaced_by__in=credits).values_list("pk", flat=True)


def _naming(calls: list[int]) -> Iterable[int]:
    return RecordedPayment.objects.filter(call__in=calls).values_list("pk", flat=True)


class PaymentEvents(RowResource):
    name = "payment"
    view = Payments
    verbs = {
        "recorded": "A person or a system has reported it.",
        "credited": "The bank has credited it.",
        "replaced": "The bank's credit of the same money, `replaced_by`, now counts in its place.",
        "shown": "A balance has shown it.",
        "reversed": "Its money has gone again.",
        "struck_out": "Its record was a mistake.",
        "reinstated": "It was replaced, reversed or struck out, and counts again.",
        UPDATED: "Anything else has changed.",
    }
    ignored = ("is_timed", "recorded_by", "bank_reversed_at", "staff_reversed_at")
    # A replaced one is shown when its credit is.
    related = ("replaced_by__show_by", "replaced_by__reversed_at", "call__notified_at")
    depends_on = {RecordedPayment: _replaced_by, Call: _naming}
    reads = {Call: ("notified_at",)}

    def data(self, state: State, user: User) -> State:
        return as_seen_by(user, super().data(state, user), call_is_sent=bool(state.get("call__notified_at")))

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "credited" if after["bank_reference"] else "recorded"
        was = _standing(before) if before else set()
        now = _standing(after)
        yield from (verb for verb in self.verbs if verb in now - was)
        if was - {"shown"} and not now - {"shown"}:
            yield "reinstated"


def _standing(state: State) -> set[str]:
    """Returns the verbs that are now true of a payment."""
    found = set()
    counted = ""
    if state["replaced_by"]:
        found.add("replaced")
        counted = "replaced_by__"
    if not state[f"{counted}show_by"] and not state[f"{counted}reversed_at"]:
        found.add("shown")
    if state["reversed_at"]:
        found.add("struck_out" if state["was_a_mistake"] else "reversed")
    return found
