"""The events of an entry in the register: relief of an intraday call, or the waiver of a cycle's charge."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from django.db.models import Prefetch, QuerySet

from charges.calls.api.waivers import Waivers
from charges.calls.models import CycleWaiver, Proof, Relief, Waived
from charges.runs.models import Run
from margin_admin.changes.resources import UPDATED, Resource, State
from margin_admin.governance.models import Decision, Evidence, Proposal
from parameters.models import ScheduleVersion


def _asked_in(requests: Iterable[int]) -> Iterable[int]:
    return Relief.objects.filter(proposal__in=requests).order_by().values_list("pk", flat=True)


def _beside(added: Sequence[Decision | Evidence]) -> Iterable[int]:
    return _asked_in({each.proposal_id for each in added})


def _declared_by(versions: list[int]) -> Iterable[int]:
    return CycleWaiver.objects.filter(version__in=versions).values_list("pk", flat=True)


def _taken_off(runs: list[int]) -> Iterable[int]:
    return Waived.objects.filter(run__in=runs).values_list("waiver", flat=True).distinct()


class WaiverEvents(Resource):
    name = "waiver"
    view = Waivers
    verbs = {
        "requested": "It awaits approval.",
        "approved": "It has been granted.",
        "rejected": "It has been rejected.",
        "withdrawn": "Its request has been withdrawn; or it was granted, and has been withdrawn before it began.",
        "lapsed": "It could no longer go ahead.",
        "ended_early": "Its last day has been brought forward.",
        "judged": "There is a new verdict on whether its error was put right.",
        "reviewed": "It has had its monthly review.",
        UPDATED: "Anything else has changed, such as its approvals, its evidence or what it has taken off a cycle.",
    }
    ignored = ("applies_after",)
    depends_on = {
        Proposal: _asked_in,
        CycleWaiver: list,  # its key and a proof's are the relief's
        Proof: list,
        ScheduleVersion: _declared_by,
        Run: _taken_off,
    }
    reads = {Run: ("status",), Proof: ("verdict", "right", "seen", "seen_as_of", "ended_at")}
    grows_with = {Decision: _beside, Evidence: _beside}

    @property
    def records(self) -> QuerySet[Any]:
        """A joint request lists all its lines, so it is loaded once and not joined to each."""
        reliefs = super().records.select_related(None).prefetch_related(None)
        beside: list[Any] = [
            Prefetch("proposal", Proposal.objects.select_related("proposer")),
            Prefetch("proposal__decisions", Decision.objects.select_related("decider")),
            Prefetch("proposal__evidence", Evidence.objects.select_related("added_by")),
            "terms__accounts",
        ]
        return reliefs.select_related("terms__version__notice", "proof").prefetch_related(*beside)

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "requested"
        if after["status"] != (before["status"] if before else Proposal.Status.PENDING):
            yield after["status"]
        if not before:
            return
        if terms := after["terms"]:
            if terms["withdrawn"] and not before["terms"]["withdrawn"]:
                yield "withdrawn"
            if terms["last_day"] != before["terms"]["last_day"]:
                yield "ended_early"
        if after["proof"] and after["proof"]["verdict"] != before["proof"]["verdict"]:
            yield "judged"
        if after["reviewed_at"] != before["reviewed_at"]:
            yield "reviewed"
