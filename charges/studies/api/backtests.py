"""GET backtests/: each portfolio's coverage."""

import polars as pl
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.engine.dates import backtest_window
from charges.engine.inputs import PORTFOLIO
from charges.studies.backtests.margin import SUMMARY, kupiec, observed
from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, Money, Shape
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint
from margin_admin.clock import today
from margin_admin.governance.roles import Power
from margin_admin.units import dollars
from members.terms import DIVISIONS
from parameters.schedules.rules.var import Var
from parameters.versions import timeline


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
    readers = STAFF_AND_MEMBERS
    pagination_class = None

    @extend_schema(parameters=[BacktestQuery], responses={200: BacktestsShape}, operation_id="backtests_list")
    def list(self, request: Request) -> Response:
        """Each portfolio's coverage over a span of closes."""
        refuse_unknown(request, [*BacktestQuery().fields])
        asked = BacktestQuery.read(request.query_params)
        division = asked["division"]
        first = asked.get("first", backtest_window(today())[0])
        last = asked.get("last", today())
        named = [(key, asked[key]) for key in ("member", "account") if key in asked]
        for_staff = self.user.can(Power.VIEW)
        if not for_staff:
            named.append(("member", self.user.member))
        rows = observed(division, first, last).filter(True, *(pl.col(key) == value for key, value in named))
        confidence = timeline(division=division, schedule=Var.key).on(division, today())[Var].confidence
        listing = {"rows": pl.struct("date", "margin", "loss")} if "account" in asked else {}
        portfolios = rows.group_by("member", *PORTFOLIO, maintain_order=True).agg(**SUMMARY, **listing)
        results = portfolios.sort(PORTFOLIO).drop("observations").to_dicts()
        for each in results:
            each["kupiec_p_value"] = kupiec(each["known"], each["deficiencies"], confidence) if for_staff else None
            if listing:
                each["observations"] = [
                    row | {key: row[key] and dollars(row[key]) for key in ("margin", "loss")} for row in each["rows"]
                ]
        return Response(BacktestsShape({"first": first, "last": last, "results": results}).data)
