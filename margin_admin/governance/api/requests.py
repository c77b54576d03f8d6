"""The API's requests, of every kind: what each asks, what it would do, and its decisions."""

from collections.abc import Sequence
from typing import Any

from django.db.models import QuerySet
from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, Record, RequestShape, Shape
from margin_admin.api.views import awaiting_approval, idempotent_by_itself
from margin_admin.governance import approvals
from margin_admin.governance.api.deciding import Deciding
from margin_admin.governance.kinds import PROPOSERS, finding_blocks, kind_of, kinds_seen_by
from margin_admin.governance.models import Decision, Proposal, Rehearsal
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import What
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Col, Facts, Formula, Note, Table, Text, words


def _sentences(help_text: str) -> serializers.ListField:
    return serializers.ListField(child=serializers.CharField(), help_text=help_text)


class ChangeShape(Shape):
    what = serializers.CharField(
        help_text=f"One of {', '.join(What)}. `call` is what is owed on a call, `lowering` what comes off it once its "
        "suspects are settled, `next_check` what a check would charge an account, and `worth` and `shortfall` what its "
        "deposit would count for and lack."
    )
    subject = serializers.CharField()
    key = serializers.CharField(help_text="An account's code or a call's id. A call that it would raise starts `new`.")
    member = serializers.CharField()
    account = serializers.CharField()
    before = serializers.CharField(allow_null=True, help_text="Dollars; or for a status a word, for a deadline a time.")
    after = serializers.CharField(allow_null=True)
    when = Day(allow_null=True, help_text="Null is at once. A date is the latest book, under that day's parameters.")


class RehearsalShape(Shape):
    id = serializers.IntegerField()
    made_at = serializers.DateTimeField()
    digest = serializers.CharField()
    summary = serializers.CharField()
    changes = ChangeShape(many=True)
    replaces = _sentences("What approval would replace.")
    faults = _sentences("That it would add to a run. Any of these refuses the request.")
    obstacles = _sentences("Why it cannot be approved just now.")
    notes = _sentences("What else its approver should know.")


class DecisionRecord(Record):
    decider = serializers.CharField()
    comment = serializers.CharField(source="reason", allow_blank=True)

    class Meta:
        model = Decision
        fields = ("decider", "approved", "senior", "comment", "at", "rehearsal")


class RequestRecord(Record):
    status = serializers.CharField(help_text=f"One of {', '.join(Proposal.Status.values)}.")
    proposer = serializers.CharField(allow_null=True)
    decisions = DecisionRecord(many=True)

    class Meta:
        model = Proposal
        fields: tuple[str, ...] = (
            "id", "kind", "title", "rationale", "status", "proposer", "needs_senior",
            "created_at", "due_at", "closed_at", "closing_reason", "decisions",
        )  # fmt: skip


class DetailShape(Shape):
    title = serializers.CharField(allow_blank=True)
    lines = serializers.ListField(child=serializers.CharField())


def _lines(block: Block) -> list[str]:
    """One block of a request's page, in plain words."""
    if isinstance(block, Table):
        rows = [*block.rows, block.total] if block.total else block.rows
        lines = [_row_in_words(block.cols, row) for row in rows] or [block.empty]
        return [*lines, block.note] if block.note else lines
    if isinstance(block, Facts):
        return [f"{label}: {words(value)}" for label, value in block.rows]
    if isinstance(block, Text):
        return [block.body]
    if isinstance(block, Note | Formula):
        return list(block.lines)
    return ["Only the request's page can show this part."]


def _row_in_words(cols: list[Col], row: Sequence[Any]) -> str:
    return "; ".join(f"{col.label}: {words(cell, col.unit)}" for col, cell in zip(cols, row, strict=True))


class RehearsedRequest(RequestRecord):
    details = serializers.SerializerMethodField(
        help_text="What its page shows the approver, for people. The wording may change."
    )
    evidence = serializers.SlugRelatedField[Any](slug_field="name", many=True, read_only=True)
    rehearsal = serializers.SerializerMethodField(help_text="Null if it moves no money, or a job is still making it.")
    digest = serializers.SerializerMethodField(
        help_text="Send it as `seen` to approve. Null unless it is pending, and while a job makes its rehearsal."
    )
    obstacle = serializers.SerializerMethodField(help_text="While it is pending, why you cannot decide it, if so.")

    class Meta(RequestRecord.Meta):
        fields = (*RequestRecord.Meta.fields, "details", "evidence", "rehearsal", "digest", "obstacle")

    @extend_schema_field(DetailShape(many=True))
    def get_details(self, proposal: Proposal) -> list[dict[str, Any]]:
        blocks = [*kind_of(proposal).describe(proposal), *finding_blocks(proposal)]
        return [{"title": getattr(block, "title", ""), "lines": _lines(block)} for block in blocks]

    def get_digest(self, proposal: Proposal) -> str | None:
        return approvals.digest_to_approve(proposal, self.context["rehearsal"])

    def get_obstacle(self, proposal: Proposal) -> str:
        return approvals.obstacle(self.context["user"], proposal) if proposal.status == Proposal.Status.PENDING else ""

    @extend_schema_field(RehearsalShape(allow_null=True))
    def get_rehearsal(self, proposal: Proposal) -> Any:
        rehearsal: Rehearsal | None = self.context["rehearsal"]
        if not rehearsal:
            return None
        about = {"id": rehearsal.pk, "made_at": rehearsal.made_at, "digest": rehearsal.digest}
        return RehearsalShape(rehearsal.found | about | {"summary": summary(rehearsal.effects)}).data


class ProposalFilters(filters.FilterSet):
    status = filters.ChoiceFilter(choices=Proposal.Status.choices)
    kind = filters.CharFilter()


class Requests(Deciding):
    """What has been asked for, and what has become of it. An administrator sees only the requests about access."""

    queryset = Proposal.objects.select_related("proposer").prefetch_related("decisions__decider")
    serializer_class = RequestRecord
    filterset_class = ProposalFilters
    readers = (Power.VIEW, Power.ADMINISTER)

    def get_queryset(self) -> QuerySet[Proposal]:
        if getattr(self, "swagger_fake_view", False):
            return Proposal.objects.none()
        return super().get_queryset().filter(kind__in=kinds_seen_by(self.user))

    @extend_schema(responses={200: RehearsedRequest})
    def retrieve(self, request: Request, pk: str) -> Response:
        """One request, with what approval would do now; or once it is closed, with its last rehearsal."""
        refuse_unknown(request, [])
        proposal = self.get_object()
        rehearsal = service.current(proposal)
        proposal.refresh_from_db()  # it may have lapsed
        return Response(RehearsedRequest(proposal, context={"rehearsal": rehearsal, "user": self.user}).data)

    @extend_schema(request=None, responses={202: RequestShape})
    @action(["post"], detail=True, writers=PROPOSERS)
    @idempotent_by_itself
    def submit(self, request: Request, pk: str) -> Response:
        """Sends one's own draft for approval. One that is refused stays a draft."""
        return awaiting_approval(approvals.submit(self.user, self.get_object()))
