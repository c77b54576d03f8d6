"""The endpoints that draft a new version of a schedule, and that ask to withdraw or end a stored one."""

import json
from dataclasses import replace
from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.serializers import Day, ReasonShape, Record, RequestShape, Shape
from margin_admin.api.views import Endpoint, Records, awaiting_approval, idempotent
from margin_admin.errors import Conflict, Fault, Forbidden, Refusal, suggestion
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import Power
from members.terms import DIVISIONS
from parameters import changes
from parameters.api import refuse_bad_amounts
from parameters.models import ScheduleVersion
from parameters.proposing_api.notices import DraftShape
from parameters.public.shapes import ParameterChange
from parameters.schedules import schedules_of
from parameters.schedules.base import Schedule
from parameters.schedules.rules.declarations import Waiver
from parameters.schedules.timeline import Version
from parameters.schedules.typed import by_key, changed, with_money


class ProposedVersionShape(DraftShape):
    division = serializers.CharField(source="payload.division")
    schedule = serializers.CharField(source="payload.schedule")
    effective = serializers.DateField(source="payload.effective")
    values = serializers.SerializerMethodField(help_text="All of the new version's, as in schedules/.")
    differences = serializers.SerializerMethodField(help_text="From the version that it follows.")
    no_study = serializers.CharField(source="payload.no_study", allow_blank=True)
    studies = serializers.SerializerMethodField(help_text="Start one in studies/.")

    def get_values(self, proposal: Proposal) -> dict[str, Any]:
        return with_money(changes.proposed(proposal).values)

    @extend_schema_field(ParameterChange(many=True))
    def get_differences(self, proposal: Proposal) -> Any:
        old = changes.old_values(proposal)
        new = changes.proposed(proposal).values
        return ParameterChange(changed(new.key, by_key(old) if old else {}, by_key(new)), many=True).data

    def get_studies(self, proposal: Proposal) -> list[int]:
        return sorted(proposal.studies.values_list("pk", flat=True))


class RevisionShape(Shape):
    effective = Day()
    values = serializers.DictField(
        help_text="Those that differ from the schedule's latest version, named as in schedules/. A table is sent whole."
    )
    rationale = serializers.CharField(max_length=20_000, help_text="For the approver. It is never published.")
    no_study = serializers.CharField(
        max_length=20_000, default="", allow_blank=True, help_text="For gap risk: why no impact study can be had."
    )

    def validate_values(self, values: dict[str, Any]) -> dict[str, Any]:
        if "\\u0000" in json.dumps(values):
            raise serializers.ValidationError("Null characters are not allowed.")
        return values


class NewVersionShape(RevisionShape):
    division = serializers.ChoiceField(DIVISIONS)
    schedule = serializers.CharField(max_length=40, help_text="As in schedules/, or a kind of declaration.")


def _schedule_named(division: str, key: str) -> type[Schedule]:
    known = schedules_of(division)
    if key not in known:
        remedy = suggestion(key, known) or f"It has {', '.join(known)}."
        raise Refusal(Fault(f"{division} has no such schedule.", column="schedule", remedy=remedy))
    if known[key] is Waiver:
        raise Refusal(Fault("A waiver needs its grounds.", column="schedule", remedy="Ask at waivers/charge/."))
    return known[key]


class ParameterChanges(Endpoint):
    """Requests for a new version of a schedule, or for a declaration. requests/?kind=schedule lists them."""

    queryset = Proposal.objects.filter(kind=changes.NEW_VERSION)
    serializer_class = ProposedVersionShape
    writers = (Power.ACT,)

    def retrieve(self, request: Request, pk: str) -> Response:
        return Response(ProposedVersionShape(self.get_object()).data)

    @extend_schema(request=NewVersionShape, responses={201: ProposedVersionShape})
    @idempotent
    def create(self, request: Request) -> Response:
        """Drafts the change, with its notice. Nobody is asked to approve it until it is submitted."""
        asked = NewVersionShape.read(request.data)
        proposal = self._draft(asked["division"], asked["schedule"], asked, None)
        return Response(ProposedVersionShape(proposal).data, 201)

    @extend_schema(request=RevisionShape, responses={200: ProposedVersionShape})
    @action(["post"], detail=True)
    @idempotent
    def edit(self, request: Request, pk: str) -> Response:
        """Replaces all that one's own draft asks for. Words that were edited in its notice are kept."""
        proposal = self.get_object()
        asked = RevisionShape.read(request.data)
        self._draft(proposal.payload["division"], proposal.payload["schedule"], asked, proposal)
        return Response(ProposedVersionShape(proposal).data)

    @locked()  # so that no approval comes between the values that are filled in and the draft's basis
    def _draft(self, division: str, key: str, asked: dict[str, Any], revising: Proposal | None) -> Proposal:
        schedule = _schedule_named(division, key)
        refuse_bad_amounts(schedule, asked["values"])
        base = changes.base_of(division, schedule)
        unchanged = base.version.values.model_dump(mode="json") if base else {}
        try:
            version = Version(division, schedule.read(unchanged | asked["values"]), asked["effective"])
            return changes.draft(self.user, version, asked["rationale"], asked["no_study"], revising)
        except (Conflict, Forbidden):
            raise
        except Refusal as refusal:
            raise Refusal(*(replace(fault, column=fault.column or "values") for fault in refusal.faults)) from None


class StoredVersionRecord(Record):
    request = serializers.IntegerField(source="proposal_id", allow_null=True)

    class Meta:
        model = ScheduleVersion
        fields = ["id", "division", "schedule", "effective", "ended_on", "withdrawn", "request"]


class EndShape(ReasonShape):
    last_day = Day(required=False, help_text="Without it, one that has not begun is withdrawn.")


class ScheduleVersions(Records):
    """Every stored version and declaration, past or to come. schedules/?date= has their values."""

    queryset = ScheduleVersion.objects.defer("values")
    serializer_class = StoredVersionRecord
    filterset_fields = ["division", "schedule"]
    writers = (Power.ACT,)

    @extend_schema(request=EndShape, responses={202: RequestShape})
    @action(["post"], detail=True)
    @idempotent
    def end(self, request: Request, pk: str) -> Response:
        """Asks to end a declaration early, or to withdraw a version that is not yet in force."""
        stored = self.get_object()
        asked = EndShape.read(request.data)
        return awaiting_approval(changes.propose_closing(self.user, stored, asked["reason"], asked.get("last_day")))
