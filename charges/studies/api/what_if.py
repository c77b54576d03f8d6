"""POST what-if/: one portfolio's margin after some trades, repos and shocks."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.runs.explain.scope import Scope
from charges.runs.pages.audience import Audience
from charges.studies.api.candidates import (
    MINIMUM_HELP,
    BeforeAndAfter,
    ComponentChange,
    RepoEnd,
    before_and_after,
    component_changes,
    notes_on,
)
from charges.studies.pages.what_if import answer_for, cycle_for
from charges.studies.what_if.shock_rows import HELP
from charges.studies.what_if.single import ASSUMES
from margin_admin.api.serializers import FigureField, Id, Money, MoneyAsFloat, Shape
from margin_admin.api.views import JSON_OR_FILES, STAFF_AND_MEMBERS, Endpoint
from margin_admin.limits import sizes


class TradeShape(Shape):
    security = serializers.CharField(max_length=64)
    quantity = FigureField()
    contract_price = FigureField(min_value=0, max_value=1e9, required=False, help_text="By default, the run's price.")
    replace = serializers.BooleanField(
        default=False, help_text="The quantity becomes the position, rather than adding to it."
    )


class RepoShape(Shape):
    collateral = serializers.ChoiceField(["generic", "special"])
    start_amount = MoneyAsFloat()
    end_date = RepoEnd()


class _ShockShape(Shape):
    factor = serializers.CharField(max_length=64, help_text=HELP)
    move = FigureField()


class WhatIfShape(Shape):
    account = serializers.CharField(max_length=64)
    participant = serializers.CharField(max_length=64, default="", allow_blank=True)
    run = Id(required=False, help_text="By default, the division's latest cycle.")
    trades = TradeShape(many=True, required=False)
    repos = RepoShape(many=True, required=False)
    shocks = serializers.ListSerializer[Any](child=_ShockShape(), required=False, max_length=sizes.SHOCKS)
    file = serializers.FileField(required=False, help_text="A table of trades, in a multipart body.")


class AnswerShape(Shape):
    run = serializers.IntegerField()
    components = ComponentChange(many=True)
    mla_elsewhere = BeforeAndAfter(many=True, help_text="For staff: the Sponsored Member's MLA Charge, by account.")
    notes = serializers.ListField(child=serializers.CharField())
    assumes = serializers.CharField(help_text="Why the next cycle will differ from the answer.")
    minimum = Money(allow_null=True, help_text=MINIMUM_HELP)
    gain = Money(allow_null=True, help_text="What the positions gain from the shocks. Negative is a loss.")


class WhatIf(Endpoint):
    readers = writers = STAFF_AND_MEMBERS
    parser_classes = JSON_OR_FILES

    @extend_schema(request=WhatIfShape, responses={200: AnswerShape})
    def create(self, request: Request) -> Response:
        """One portfolio's components before and after some trades. Nothing is stored."""
        asked = WhatIfShape.read(request.data)
        audience = Audience(self.user)
        account = audience.account(asked["account"])
        run = cycle_for(audience, account, asked.get("run", 0))
        files = []
        if file := asked.get("file"):
            files.append((file.name, file.read()))
        scope = Scope(account.member_id, account.pk, asked["participant"].upper())
        trades, repos, shocks = (asked.get(name, []) for name in ("trades", "repos", "shocks"))
        answer = answer_for(audience, run, scope, trades, files, repos, shocks, with_positions=False)
        return Response(
            {
                "run": run.pk,
                "components": component_changes(answer, run, account.pk),
                "mla_elsewhere": [before_and_after(*row) for row in answer.elsewhere],
                "notes": notes_on(answer, run, account.pk),
                "assumes": ASSUMES,
                "minimum": str(answer.minimum) if answer.minimum else None,
                "gain": None if answer.gain is None else str(answer.gain),
            }
        )
