"""The API's requests, each with its rehearsal and its decisions. They are decided only in the staff's pages."""

from typing import Any

from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, Record, Shape
from margin_admin.api.views import Records
from margin_admin.governance.models import Decision, Proposal, Rehearsal
from margin_admin.governance.rehearsal import service
from margin_admin.governance.rehearsal.effects import What
from margin_admin.governance.rehearsal.wording import summary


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


class RehearsedRequest(RequestRecord):
    rehearsal = serializers.SerializerMethodField(help_text="Null if it moves no money, or a job is still making it.")

    class Meta(RequestRecord.Meta):
        fields = (*RequestRecord.Meta.fields, "rehearsal")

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


class Requests(Records):
    """What has been asked for, and what has become of it."""

    queryset = Proposal.objects.select_related("proposer").prefetch_related("decisions__decider")
    serializer_class = RequestRecord
    filterset_class = ProposalFilters

    @extend_schema(responses={200: RehearsedRequest})
    def retrieve(self, request: Request, pk: str) -> Response:
        """One request, with what approval would do now; or once it is closed, with its last rehearsal."""
        refuse_unknown(request, [])
        proposal = self.get_object()
        rehearsal = service.current(proposal)
        proposal.refresh_from_db()  # it may have lapsed
        return Response(RehearsedRequest(proposal, context={"rehearsal": rehearsal}).data)
