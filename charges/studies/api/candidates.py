"""POST what-if/batch/: each candidate trade's cost in margin."""

import datetime as dt
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.engine.arrays import frame
from charges.engine.catalogue import ROLES
from charges.runs.api import ROLE_HELP
from charges.runs.explain.premium import WHY_NOT_TESTED, is_untested, untested_accounts
from charges.runs.models import Run
from charges.runs.pages.audience import Audience
from charges.studies.pages.candidates import NO_CANDIDATES, Cost, costs_for, read_candidates
from charges.studies.pages.what_if import frame_of
from charges.studies.what_if.single import Answer
from margin_admin.api.serializers import Day, FigureField, Id, Money, MoneyAsFloat, Shape
from margin_admin.api.views import JSON_OR_FILES, STAFF_AND_MEMBERS, Endpoint
from margin_admin.errors import Refusal
from margin_admin.limits import sizes
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.cells.dates import NO_END, says_no_end
from margin_admin.tables.faults import FILE
from margin_admin.tables.formats.grid import ROW

MINIMUM_HELP = "The minimum, if that would be owed in place of a smaller total. Otherwise null."


def _code(help_text: str) -> serializers.CharField:
    return serializers.CharField(max_length=64, required=False, allow_blank=True, help_text=help_text)


@extend_schema_field({"type": "string", "description": "A date, or OPEN.", "example": "2026-04-01"})
class RepoEnd(Day):
    """A repo's end: a date, or OPEN."""

    def to_internal_value(self, value: Any) -> dt.date:
        return NO_END if says_no_end(str(value)) else super().to_internal_value(value)


class CandidateShape(Shape):
    """A trade in a security, or else a repo."""

    reference = serializers.CharField(
        max_length=200, required=False, allow_blank=True, help_text="Your own id for it, returned with its result."
    )
    account = _code("By default, the batch's.")
    participant = _code("By default the batch's, unless the candidate names its own account.")
    security = serializers.CharField(max_length=64, required=False)
    quantity = FigureField(required=False)
    contract_price = FigureField(min_value=0, max_value=1e9, required=False, help_text="By default, the run's price.")
    replace = serializers.BooleanField(default=False, help_text="The quantity becomes the position.")
    collateral = serializers.ChoiceField(["generic", "special"], required=False)
    start_amount = MoneyAsFloat(required=False)
    end_date = RepoEnd(required=False)


class BatchShape(Shape):
    account = _code("The default for candidates with no account.")
    participant = _code("The default for candidates with no account or participant.")
    run = Id(required=False, help_text="By default, the latest cycle of each account's division.")
    candidates = serializers.ListSerializer[Any](child=CandidateShape(), required=False, max_length=sizes.LIST)
    file = serializers.FileField(required=False, help_text="Or a table of candidates, in a multipart body.")


class BeforeAndAfter(Shape):
    name = serializers.CharField()
    before = Money()
    after = Money()


class ComponentChange(BeforeAndAfter):
    role = serializers.CharField(help_text=ROLE_HELP)


class CostShape(Shape):
    row = serializers.IntegerField(help_text="Its row in the file, or its place in the list, counting from 1.")
    reference = serializers.CharField(allow_blank=True)
    account = serializers.CharField()
    participant = serializers.CharField(allow_blank=True)
    run = serializers.IntegerField()
    before = Money(help_text="The portfolio's total.")
    after = Money()
    change = Money()
    minimum = Money(allow_null=True, help_text=MINIMUM_HELP)
    components = ComponentChange(many=True, help_text="The total, and each component that changes.")
    mla_elsewhere = BeforeAndAfter(many=True, help_text="For staff: the Sponsored Member's MLA Charge, by account.")
    notes = serializers.ListField(child=serializers.CharField())


class CostsShape(Shape):
    results = CostShape(many=True, help_text="In the order in which they were sent.")
    notes = serializers.ListField(child=serializers.CharField(), help_text="What was skipped or guessed in the file.")


class Batches(Endpoint):
    readers = writers = STAFF_AND_MEMBERS
    parser_classes = JSON_OR_FILES

    @extend_schema(request=BatchShape, responses={200: CostsShape})
    def create(self, request: Request) -> Response:
        """What each candidate trade would cost, tried alone against its portfolio. Nothing is stored."""
        asked = BatchShape.read(request.data)
        rows, notes = _candidates(asked)
        portfolio = asked.get("account", ""), asked.get("participant", "")
        costs = costs_for(Audience(self.user), rows, *portfolio, asked.get("run", 0))
        return Response({"results": [_as_json(cost) for cost in costs], "notes": notes})


def _candidates(asked: dict[str, Any]) -> tuple[pl.DataFrame, list[str]]:
    file, listed = asked.get("file"), asked.get("candidates")
    if bool(file) == bool(listed):
        raise Refusal("Give either a list of one or more candidates, or a file.")
    if file:
        return read_candidates(file.read(), file.name, Allowance(sizes.TRADES))
    rows = frame_of(asked["candidates"], NO_CANDIDATES)
    return frame(rows, **{ROW: np.arange(rows.height) + 1, FILE: "candidates"}), []


def before_and_after(name: str, before: Decimal, after: Decimal) -> dict[str, str]:
    """One row of an answer, in the shape of BeforeAndAfter."""
    return {"name": name, "before": str(before), "after": str(after)}


def component_changes(answer: Answer, run: Run, account: str) -> list[dict[str, str]]:
    """An answer's components, in the shape of ComponentChange. A premium that is not tested has no amount to list."""
    tested = [name for name in answer.components if not is_untested(run, account, name)]
    return [before_and_after(name, *answer.components[name]) | {"role": ROLES[name]} for name in tested]


def notes_on(answer: Answer, run: Run, account: str) -> list[str]:
    """An answer's notes, after one that says if the premium is not tested."""
    return [WHY_NOT_TESTED, *answer.notes] if account in untested_accounts(run) else answer.notes


def _as_json(cost: Cost) -> dict[str, Any]:
    """A cost in the shape of CostShape, built by hand since the serializer would take longer than the engine."""
    before, after = cost.answer.components["total"]
    return {
        "row": cost.candidate[ROW],
        "reference": cost.candidate["reference"] or "",
        "account": cost.candidate["account"],
        "participant": cost.candidate["participant"],
        "run": cost.run.pk,
        "before": str(before),
        "after": str(after),
        "change": str(after - before),
        "minimum": str(cost.answer.minimum) if cost.answer.minimum else None,
        "components": component_changes(cost.answer, cost.run, cost.candidate["account"]),
        "mla_elsewhere": [before_and_after(*row) for row in cost.answer.elsewhere],
        "notes": notes_on(cost.answer, cost.run, cost.candidate["account"]),
    }
