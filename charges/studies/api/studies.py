from typing import Any

import polars as pl
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.engine.dates import backtest_window
from charges.engine.inputs import PORTFOLIO
from charges.runs.explain.scope import Scope
from charges.runs.pages.audience import Audience
from charges.studies import services
from charges.studies.api.candidates import BeforeAndAfter, before_and_after
from charges.studies.backtests.margin import SUMMARY, kupiec, observed
from charges.studies.impact.former_rules import FORMER_RULES
from charges.studies.models import Study
from charges.studies.pages.what_if import MOST_BYTES, answer_for, cycle_for
from charges.studies.sensitivity import jobs
from charges.studies.what_if.shock_rows import HELP
from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, FigureField, Id, Money, Record, Shape, as_json
from margin_admin.api.views import JSON_OR_FILES, STAFF_AND_MEMBERS, Endpoint, Records, idempotent
from margin_admin.clock import today
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Col, Facts, Table, bare
from margin_admin.pages.output.saved import restored
from margin_admin.tables import limits
from margin_admin.units import dollars
from members.terms import DIVISIONS
from parameters.schedules.rules.var import Var
from parameters.versions import timeline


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


class TableShape(Shape):
    title = serializers.CharField()
    rows = serializers.ListField(child=serializers.DictField())


class StudyWithResults(StudyRecord):
    results = serializers.SerializerMethodField()

    class Meta(StudyRecord.Meta):
        fields = [*StudyRecord.Meta.fields, "results"]

    @extend_schema_field(TableShape(many=True))
    def get_results(self, study: Study) -> list[dict[str, Any]]:
        blocks = (
            services.results(study)
            if study.sides and study.status == Study.Status.FINISHED
            else map(restored, study.evidence)
        )
        return [{"title": block.title, "rows": _rows(block)} for block in blocks if isinstance(block, Table | Facts)]


def _key(col: Col) -> str:
    """Programs rely on these, however the pages word them."""
    return col.label.replace(" change as % of ", ", of ")


def _rows(block: Table | Facts) -> list[dict[str, Any]]:
    cols = block.cols if isinstance(block, Table) else [Col("Item"), Col("Value")]
    return [
        {_key(col): as_json(bare(cell), getattr(cell, "unit", col.unit)) for col, cell in zip(cols, row, strict=True)}
        for row in block.rows
    ]


class StudyShape(Shape):
    former_rule = serializers.ChoiceField(list(FORMER_RULES), required=False)
    proposal = Id(required=False, help_text="Or the id of a proposed version of a schedule.")
    sensitivity = serializers.ChoiceField(DIVISIONS, required=False, help_text="Or a division's sensitivity analysis.")
    first = Day()
    last = Day()


class Studies(Records):
    """Impact studies, calibrations and sensitivity analyses. A single one that has finished comes with its tables."""

    queryset = Study.objects.select_related("requested_by")
    filterset_fields, writers = ["kind", "division", "status"], (Power.ACT,)

    def get_serializer_class(self) -> type[Record]:
        return StudyWithResults if self.action == "retrieve" else StudyRecord

    @extend_schema(request=StudyShape, responses={202: StudyRecord})
    @idempotent
    def create(self, request: Request) -> Response:
        asked = StudyShape.read(request.data)
        if len(asked.keys() & {"former_rule", "proposal", "sensitivity"}) != 1:
            raise Refusal("Give exactly one of former_rule, proposal and sensitivity.")
        if "sensitivity" in asked:
            study = jobs.analyse(self.user, asked["sensitivity"], asked["first"], asked["last"])
        elif "former_rule" in asked:
            study = services.study_former_rule(self.user, asked["former_rule"], asked["first"], asked["last"])
        elif proposal := Proposal.objects.filter(pk=asked["proposal"]).first():
            study = services.study_proposal(self.user, proposal, asked["first"], asked["last"])
        else:
            raise Refusal(Fault("There is no such proposal.", column="proposal"))
        return Response(StudyRecord(study).data, 202)

    @extend_schema(request=None, responses={200: StudyRecord})
    @action(["post"], detail=True)
    @idempotent
    def cancel(self, request: Request, pk: str) -> Response:
        services.cancel(self.user, study := self.get_object())
        return Response(StudyRecord(study).data)


class BacktestQuery(Shape):
    division = serializers.ChoiceField(DIVISIONS)
    first = Day(required=False, help_text="By default, the start of the 12 whole months before this one.")
    last = Day(required=False, help_text="By default, today.")
    member = serializers.CharField(required=False)
    account = serializers.CharField(required=False, help_text="With this, each observation is listed too.")


class ObservationShape(Shape):
    date = Day()
    margin = Money()
    loss = Money(allow_null=True)


class BacktestShape(Shape):
    member = serializers.CharField()
    account = serializers.CharField()
    participant = serializers.CharField(allow_blank=True)
    known = serializers.IntegerField()
    deficiencies = serializers.IntegerField()
    coverage = serializers.FloatField(allow_null=True)
    kupiec_p_value = serializers.FloatField(
        allow_null=True, help_text="For staff. It takes overlapping days to be independent."
    )
    observations = ObservationShape(many=True, required=False)


class BacktestsShape(Shape):
    first = Day()
    last = Day()
    results = BacktestShape(many=True)


class Backtests(Endpoint):
    readers, pagination_class = STAFF_AND_MEMBERS, None

    @extend_schema(parameters=[BacktestQuery], responses={200: BacktestsShape}, operation_id="backtests_list")
    def list(self, request: Request) -> Response:
        """Each portfolio's coverage over a span of closes."""
        refuse_unknown(request, [*BacktestQuery().fields])
        asked = BacktestQuery.read(request.query_params)
        division, first, last = (
            asked["division"],
            asked.get("first", backtest_window(today())[0]),
            asked.get("last", today()),
        )
        named = [(key, asked[key]) for key in ("member", "account") if key in asked]
        if not (for_staff := self.user.can(Power.VIEW)):
            named.append(("member", self.user.member))
        rows = observed(division, first, last).filter(True, *(pl.col(key) == value for key, value in named))
        confidence = timeline(division=division, schedule=Var.key).on(division, today())[Var].confidence
        listing = {"rows": pl.struct("date", "margin", "loss")} if "account" in asked else {}
        results = (
            rows.group_by("member", *PORTFOLIO, maintain_order=True)
            .agg(**SUMMARY, **listing)
            .sort(PORTFOLIO)
            .drop("observations")
            .to_dicts()
        )
        for each in results:
            each["kupiec_p_value"] = kupiec(each["known"], each["deficiencies"], confidence) if for_staff else None
            if listing:
                each["observations"] = [
                    row | {key: row[key] and dollars(row[key]) for key in ("margin", "loss")} for row in each["rows"]
                ]
        return Response(BacktestsShape({"first": first, "last": last, "results": results}).data)


class TradeShape(Shape):
    security = serializers.CharField(max_length=64)
    quantity = FigureField()
    contract_price = FigureField(min_value=0, max_value=1e9, required=False, help_text="By default, the run's price.")
    replace = serializers.BooleanField(
        default=False, help_text="The quantity becomes the position, rather than adding to it."
    )


class RepoShape(Shape):
    collateral = serializers.ChoiceField(["generic", "special"])
    start_amount = FigureField()
    end_date = Day()


class _ShockShape(Shape):
    factor = serializers.CharField(max_length=64, help_text=HELP)
    move = FigureField()


class WhatIfShape(Shape):
    account = serializers.CharField(max_length=64)
    participant = serializers.CharField(max_length=64, default="", allow_blank=True)
    run = Id(required=False, help_text="By default, the division's latest cycle.")
    trades = TradeShape(many=True, required=False)
    repos = RepoShape(many=True, required=False)
    shocks = _ShockShape(many=True, required=False)
    file = serializers.FileField(required=False, help_text="A table of trades, in a multipart body.")


class AnswerShape(Shape):
    run = serializers.IntegerField()
    components = BeforeAndAfter(many=True)
    mla_elsewhere = BeforeAndAfter(many=True, help_text="The same Sponsored Member's MLA Charge, by account.")
    notes = serializers.ListField(child=serializers.CharField())
    gain = Money(allow_null=True, help_text="What the positions gain from the shocks. Negative is a loss.")


class WhatIf(Endpoint):
    readers = writers = STAFF_AND_MEMBERS
    parser_classes = JSON_OR_FILES

    @extend_schema(request=WhatIfShape, responses={200: AnswerShape})
    def create(self, request: Request) -> Response:
        """One portfolio's components before and after some trades. Nothing is stored."""
        asked, audience = WhatIfShape.read(request.data), Audience(self.user)
        account = audience.account(asked["account"])
        run = cycle_for(audience, account, asked.get("run", 0))
        files = []
        if file := asked.get("file"):
            limits.within(file.name, file.size, MOST_BYTES, "bytes")
            files.append((file.name, file.read()))
        scope = Scope(account.member_id, account.pk, asked["participant"].upper())
        trades, repos, shocks = (asked.get(name, []) for name in ("trades", "repos", "shocks"))
        answer = answer_for(audience, run, scope, trades, files, repos, shocks, with_positions=False)
        return Response(
            {
                "run": run.pk,
                "components": [before_and_after(name, *amounts) for name, amounts in answer.components.items()],
                "mla_elsewhere": [before_and_after(*row) for row in answer.elsewhere],
                "notes": answer.notes,
                "gain": None if answer.gain is None else str(answer.gain),
            }
        )
