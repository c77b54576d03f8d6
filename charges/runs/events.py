"""The events of runs and of their requirements, in the feed of changes."""

from collections.abc import Iterable, Iterator
from typing import Any

from django.db.models import Case, Value, When

from charges.runs.api import Requirements, Runs
from charges.runs.models import Requirement, Run, current
from margin_admin.changes.resources import UPDATED, Resource, State
from margin_admin.changes.rows import RowResource
from margin_admin.changes.writing import note

Status = Run.Status


class RunEvents(Resource):
    name = "run"
    view = Runs
    verbs = {
        "queued": "It waits for a worker: at first, or after an error that may pass.",
        "running": "A worker has started on it.",
        "succeeded": "Its figures are stored, and stand.",
        "unchanged": "It was a rerun that changed nothing.",
        "failed": "It has no figures, and `faults` says why.",
        "missed": "Its time passed while the scheduler was down.",
        "marked": "Its input has changed, so it must be run again.",
        "replaced": "A rerun's figures stand in place of its own.",
        "voided": "Its input has been withdrawn.",
        UPDATED: "Anything else has changed, as when it is archived.",
    }
    ignored = ("stage",)

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before or after["status"] != before["status"]:
            yield after["status"]
        if after["rerun_because"] and not (before and before["rerun_because"]):
            yield "marked"


def _standing_in(runs: list[int]) -> Iterable[int]:
    return Requirement.objects.filter(run__in=current(pk__in=runs)).values_list("pk", flat=True)


class RequirementEvents(RowResource):
    """Its rows and their marks come by the thousand, so the two places that write them `note` it themselves."""

    name = "requirement"
    view = Requirements
    verbs = {
        "computed": "A cycle or its rerun has stored it.",
        "provisional": "Its input is suspect, so the ledger requires at least its `floor`.",
        "sound": "It is provisional no longer.",
        "replaced": "A rerun has stored another in its place.",
        "voided": "Its cycle's input has been withdrawn, and nothing replaces it.",
        UPDATED: "Its floor has changed, or its account's member.",
    }
    related = (
        "account__member", "run__division", "run__as_of", "run__status", "run__kind", "run__manifest",
        "provisional__restated_requirement", "provisional__sound", "provisional__sound__requirement",
        "provisional__sound__run", "provisional__sound__run__as_of",
    )  # fmt: skip
    depends_on = {Run: _standing_in}
    reads = {Run: ("status",)}

    def columns(self) -> dict[str, Any]:
        # The API names no suspect, so a change in which they are must not be an event.
        return super().columns() | {"provisional__suspects": Case(When(provisional__isnull=False, then=Value("[]")))}

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "computed"
        if after["run__status"] != (before["run__status"] if before else Status.SUCCEEDED):
            yield after["run__status"]
        was_provisional = bool(before and before["provisional__suspects"])
        if bool(after["provisional__suspects"]) != was_provisional:
            yield "sound" if was_provisional else "provisional"


def note_a_new_member(accounts: list[str], **_: Any) -> None:
    """Notes the requirements of accounts that are about to become another member's."""
    note(RequirementEvents.name, Requirement.objects.filter(account__in=accounts).values_list("pk", flat=True))
