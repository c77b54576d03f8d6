"""The endpoints that start, list and cancel studies, and give their results."""

from decimal import Decimal
from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.studies import services
from charges.studies.impact.former_rules import FORMER_RULES
from charges.studies.models import Study
from charges.studies.sensitivity import analysis
from margin_admin.api.serializers import Day, Id, Record, Shape, TableShape, as_json
from margin_admin.api.views import idempotent
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import Power
from margin_admin.jobs.api import Cancellable
from margin_admin.pages.blocks import Col, Facts, Table, bare
from margin_admin.pages.output.saved import restored
from margin_admin.units import Unit
from members.terms import DIVISIONS


class StudyRecord(Record):
    done = serializers.IntegerField()
    requested_by = serializers.CharField(source="asker")

    class Meta:
        model = Study
        fields = [
            "id",
            "kind",
            "title",
            "division",
            "first",
            "last",
            "proposal",
            "status",
            "done",
            "steps",
            "message",
            "requested_by",
            "requested_at",
            "finished_at",
        ]


class StudyWithResults(StudyRecord):
    results = serializers.SerializerMethodField()

    class Meta(StudyRecord.Meta):
        fields = [*StudyRecord.Meta.fields, "results"]

    @extend_schema_field(TableShape(many=True))
    def get_results(self, study: Study) -> list[dict[str, Any]]:
        if study.sides and study.status == Study.Status.FINISHED:
            blocks = services.results(study)
        else:
            blocks = [restored(table) for table in study.evidence]
        return [_table(block) for block in blocks if isinstance(block, Table | Facts)]


def _key(col: Col) -> str:
    """A column's key in the API, which stays the same however the pages word its label."""
    return col.label.replace(" change as % of ", ", of ")


def _table(block: Table | Facts) -> dict[str, Any]:
    """A table in the shape of TableShape. A list of facts has a unit in each row, and none for its column."""
    cols = block.cols if isinstance(block, Table) else [Col("Item"), Col("Value"), Col("Unit")]
    cells = block.rows if isinstance(block, Table) else [(item, fact, _unit(fact).code) for item, fact in block.rows]
    columns = [{"key": _key(col), "label": col.label, "unit": col.unit.code} for col in cols]
    rows = []
    for row in cells:
        pairs = zip(cols, row, strict=True)
        rows.append({_key(col): as_json(bare(cell), _unit(cell, col.unit)) for col, cell in pairs})
    return {"title": block.title, "columns": columns, "rows": rows}


def _unit(cell: Any, of_its_column: Unit = Unit.TEXT) -> Unit:
    return Unit.DOLLARS if isinstance(cell, Decimal) else getattr(cell, "unit", of_its_column)


class StudyShape(Shape):
    former_rule = serializers.ChoiceField(list(FORMER_RULES), required=False)
    proposal = Id(required=False, help_text="Or the id of a request for a new version of a schedule.")
    sensitivity = serializers.ChoiceField(DIVISIONS, required=False, help_text="Or a division's sensitivity analysis.")
    first = Day()
    last = Day()


class Studies(Cancellable):
    """Impact studies, calibrations and sensitivity analyses. A single one that has finished comes with its tables."""

    queryset = Study.objects.select_related("requested_by")
    filterset_fields = ["kind", "division", "status"]
    writers = (Power.ACT,)

    def get_serializer_class(self) -> type[Record]:
        return StudyWithResults if self.action == "retrieve" else StudyRecord

    @extend_schema(request=StudyShape, responses={202: StudyRecord})
    @idempotent
    def create(self, request: Request) -> Response:
        asked = StudyShape.read(request.data)
        if len(asked.keys() & {"former_rule", "proposal", "sensitivity"}) != 1:
            raise Refusal("Give exactly one of former_rule, proposal and sensitivity.")
        if "sensitivity" in asked:
            study = analysis.analyse(self.user, asked["sensitivity"], asked["first"], asked["last"])
        elif "former_rule" in asked:
            study = services.study_former_rule(self.user, asked["former_rule"], asked["first"], asked["last"])
        elif proposal := Proposal.objects.filter(pk=asked["proposal"]).first():
            study = services.study_proposal(self.user, proposal, asked["first"], asked["last"])
        else:
            raise Refusal(Fault("There is no such request.", column="proposal"))
        return Response(StudyRecord(study).data, 202)
