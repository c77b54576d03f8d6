"""The API's endpoints for the register: relief of intraday calls, and waivers of a cycle's charges."""

from decimal import Decimal
from typing import Any

from django.db.models import Sum
from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.api.call_requests import calls_numbered
from charges.calls.cycle_waivers import dollars
from charges.calls.cycle_waivers.service import request_waiver
from charges.calls.models import Call, CycleWaiver, Proof, Relief
from charges.calls.pending import JOINT_RELIEF
from charges.calls.relief import many_calls, register, waivers
from charges.calls.review.order import doubts_of
from margin_admin.api.lists import IdFilter
from margin_admin.api.serializers import (
    AsOfText,
    Day,
    FigureField,
    Id,
    Moment,
    Money,
    Record,
    RequestShape,
    Shape,
    TypedValue,
    UnitField,
    amount,
    as_json,
)
from margin_admin.api.views import JSON_OR_FILES, awaiting_approval, idempotent
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import evidence
from margin_admin.governance.api.deciding import Deciding, DecisionShape
from margin_admin.governance.models import Decision, Evidence, Proposal
from margin_admin.governance.roles import Power
from margin_admin.limits import sizes
from members.terms import CODE_LENGTH, DIVISIONS
from parameters import changes
from parameters.proposing_api.schedules import EndShape
from parameters.schedules.rules.declarations import WAIVABLE


class WaiverTerms(Record):
    accounts = serializers.PrimaryKeyRelatedField[Any](many=True, read_only=True, help_text="Empty is every account.")
    last_day = serializers.DateField(help_text="`until`, or earlier if it was ended early.")
    withdrawn = serializers.BooleanField(source="version.withdrawn", default=False)
    notice = serializers.CharField(source="version.notice.reference", allow_null=True)

    class Meta:
        model = CycleWaiver
        fields = ("division", "component", "share", "accounts", "effective", "until", "last_day", "withdrawn", "notice")


class WaivedShape(Shape):
    run = serializers.IntegerField()
    as_of = AsOfText(source="run__as_of")
    amount = Money(source="total")


class WaivedByCycle(Shape):
    results = WaivedShape(many=True)


class _Measure(TypedValue):
    def get_attribute(self, proof: Proof) -> Any:
        return as_json(super().get_attribute(proof), proof.unit)


class ProofRecord(Record):
    unit = UnitField(source="unit.code")
    wrong = _Measure(help_text="The measure in that run.")
    right = _Measure(help_text="What it should be, with any correction of the cycle before.")
    seen = _Measure(help_text="The measure when the relief ended, or so far.")
    undone = serializers.FloatField(allow_null=True, help_text="The share of the error that has gone, from 0 to 1.")

    class Meta:
        model = Proof
        fields = (
            "security", "verdict", "measure", "run", "account", "participant", "wrong", "right", "seen", "seen_as_of",
            "unit", "undone", "worth", "ended_at",
        )  # fmt: skip


class WaiverEvidence(Record):
    sha256 = serializers.CharField(source="digest")
    added_by = serializers.CharField(allow_null=True, help_text="Null if it came with the request.")

    class Meta:
        model = Evidence
        fields = ("name", "size", "sha256", "added_by", "added_at")


class WaiverDecision(Record):
    decider = serializers.CharField()
    comment = serializers.CharField(source="reason", allow_blank=True)

    class Meta:
        model = Decision
        fields = ("decider", "approved", "senior", "comment", "at")


class WaiverRecord(Record):
    amount = Money(source="dollars", help_text="For a cycle's charge, the most that it has taken off one cycle.")
    terms = WaiverTerms(allow_null=True, help_text="For a cycle's charge, in place of `call`.")
    request = serializers.IntegerField(source="proposal_id")
    status = serializers.ChoiceField(Proposal.Status.choices)
    finding = serializers.CharField(source="proposal.rationale")
    requested_by = serializers.CharField(source="proposal.proposer.username")
    requested_at = serializers.DateTimeField(source="proposal.created_at")
    needs_senior = serializers.BooleanField(source="proposal.needs_senior")
    approved_by = serializers.SerializerMethodField()
    decisions = WaiverDecision(source="proposal.decisions", many=True)
    remedy = serializers.CharField(source="proposal.payload.remedy", default="", allow_blank=True)
    evidence = WaiverEvidence(source="proposal.evidence", many=True)
    proof = ProofRecord(allow_null=True, help_text="Whether its error was put right. Null if it names no security.")
    doubts = serializers.SerializerMethodField(help_text="Why it heads the monthly review, if it does.")

    class Meta:
        model = Relief
        fields = (
            "id", "call", "waives", "amount", "reason", "finding", "status", "needs_senior", "requested_by",
            "requested_at", "approved_by", "approved_at", "expires_at", "reviewed_at", "outcome", "request", "terms",
            "decisions", "remedy", "evidence", "proof", "doubts", "review",
        )  # fmt: skip

    def get_approved_by(self, relief: Relief) -> list[str]:
        return relief.proposal.approvers

    def get_doubts(self, relief: Relief) -> list[str]:
        return doubts_of(relief)


class WaiverFilters(filters.FilterSet):
    call = IdFilter()
    kind = filters.ChoiceFilter(
        choices=list(register.KINDS.items()), method=lambda found, _, kind: found.filter(register.OF_KIND[kind])
    )
    status = filters.ChoiceFilter(
        choices=Proposal.Status.choices, method=lambda found, _, status: found.filter(Relief.with_status(status))
    )
    reason = filters.ChoiceFilter(choices=Relief.Reason.choices)


class GroundsShape(Shape):
    reason = serializers.ChoiceField(Relief.Reason.choices)
    finding = serializers.CharField(max_length=20_000)
    evidence = serializers.ListField(child=serializers.FileField(), required=False, help_text="In a multipart body.")
    security = serializers.CharField(max_length=CODE_LENGTH, required=False, help_text="Of a trade or price error.")
    should_be = serializers.DecimalField(
        24, 9, required=False, help_text="Its right price or quantity. Without it, that of the cycle before."
    )
    remedy = serializers.CharField(
        max_length=20_000, required=False, help_text="What will put the error right, and who has confirmed that."
    )


class EvidenceShape(Shape):
    evidence = serializers.ListField(child=serializers.FileField(), help_text="In a multipart body.")


class WaiverShape(GroundsShape):
    call = Id()
    reduce_to = amount(required=False, help_text="What is to be left owed. Without it, all is waived.")
    expires_at = Moment(required=False, help_text="At the next cycle in any case.")


class CycleWaiverShape(GroundsShape):
    division = serializers.ChoiceField(DIVISIONS)
    component = serializers.ChoiceField(list(WAIVABLE))
    share = FigureField(help_text="Above 0, and at most 1.")
    accounts = serializers.ListField(
        child=serializers.CharField(max_length=CODE_LENGTH),
        required=False,
        help_text="Without any, it is for every account, and is published.",
    )
    effective = Day(required=False, help_text="The first day due. Without it, the waiver starts at once.")
    until = Day(required=False, help_text="The last day due. Without it, the waiver lasts one day.")


class JointReliefShape(GroundsShape):
    calls = serializers.ListField(child=Id(), min_length=1)
    percent = serializers.DecimalField(7, 4, default=Decimal(100), help_text="Off each call. 100 waives them.")
    expires_at = Moment(required=False, help_text="At the next cycle in any case.")


class WaiverApprovalShape(DecisionShape):
    seen = serializers.CharField(
        max_length=64,
        default="",
        help_text="The `digest` that you read in requests/{id}/. Without it, the approval is refused if the outcome "
        "has grown since the approvers were emailed.",
    )


def _with_evidence_read(asked: dict[str, Any]) -> dict[str, Any]:
    files = asked.get("evidence", [])
    return asked | {"evidence": [(file.name, file.read(sizes.EVIDENCE_BYTES + 1)) for file in files]}


@extend_schema_view(approve=extend_schema(request=WaiverApprovalShape))
class Waivers(Deciding):
    """Relief of intraday calls and waivers of a cycle's charges, under the same rules as the pages."""

    queryset = register.entries().select_related("terms__version__notice")
    serializer_class = WaiverRecord
    filterset_class = WaiverFilters
    writers = (Power.ACT,)
    parser_classes = JSON_OR_FILES
    approval_shape = WaiverApprovalShape

    @extend_schema(request=WaiverShape, responses={201: WaiverRecord})
    @idempotent
    def create(self, request: Request) -> Response:
        """Asks to waive or reduce an unpaid intraday call."""
        asked = WaiverShape.read(request.data)
        if not (call := Call.objects.filter(pk=asked.pop("call")).first()):
            raise Refusal(Fault("There is no such call.", column="call"))
        return self._created(waivers.request_relief(self.user, call, **_with_evidence_read(asked)))

    @extend_schema(request=CycleWaiverShape, responses={201: WaiverRecord})
    @action(["post"], detail=False)
    @idempotent
    def charge(self, request: Request) -> Response:
        """Asks to waive a share of a cycle's charge. It needs two approvals, one of them a senior approver's."""
        return self._created(request_waiver(self.user, **_with_evidence_read(CycleWaiverShape.read(request.data))))

    @extend_schema(request=JointReliefShape, responses={202: RequestShape})
    @action(["post"], detail=False)
    @idempotent
    def many(self, request: Request) -> Response:
        """Asks, in one request, to take the same share off several calls."""
        asked = _with_evidence_read(JointReliefShape.read(request.data))
        calls = calls_numbered(asked.pop("calls"))
        return awaiting_approval(many_calls.request_relief(self.user, calls, **asked))

    def _created(self, relief: Relief) -> Response:
        return Response(WaiverRecord(self.get_queryset().get(pk=relief.pk)).data, 201)

    @extend_schema(responses={200: WaivedByCycle})
    @action(["get"], detail=True)
    def cycles(self, request: Request, pk: str) -> Response:
        """What the waiver of a cycle's charge has taken off each cycle."""
        waived = dollars.standing().filter(waiver=self.get_object().pk)
        sums = waived.values("run", "run__as_of").annotate(total=Sum("amount")).order_by("run__as_of")
        return Response(WaivedByCycle({"results": sums}).data)

    @extend_schema(request=EvidenceShape, responses={200: WaiverRecord})
    @action(["post"], detail=True, url_path="evidence")
    @idempotent
    def add_evidence(self, request: Request, pk: str) -> Response:
        """Adds files to its request, before or after the decision."""
        proposal = self.get_object().proposal
        evidence.add(self.user, proposal, _with_evidence_read(EvidenceShape.read(request.data))["evidence"])
        return Response(WaiverRecord(self.get_object()).data)

    @extend_schema(request=EndShape, responses={202: RequestShape})
    @action(["post"], detail=True)
    @idempotent
    def end(self, request: Request, pk: str) -> Response:
        """Asks to end the approved waiver of a cycle's charge early."""
        relief = self.get_object()
        asked = EndShape.read(request.data)
        if relief.call or not relief.terms.version:
            raise Conflict("Only the approved waiver of a cycle's charge can be ended early.")
        proposal = changes.propose_closing(self.user, relief.terms.version, asked["reason"], asked.get("last_day"))
        return awaiting_approval(proposal)

    def request_to_decide(self) -> Proposal:
        proposal: Proposal = self.get_object().proposal
        if proposal.kind == JOINT_RELIEF:  # a program that names one waiver must not decide sixty
            raise Conflict(f"This is one line of “{proposal}”, which is decided whole, at requests/{proposal.pk}/.")
        return proposal
