"""The API's collateral, and its requests for deposits, returns and substitutions."""

from typing import Any

from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.api.ledgers import LedgerFilters
from charges.calls.collateral.on_deposit import OnDeposit, on_deposit
from charges.calls.collateral.trial import Trial, legs_of
from charges.calls.movements import service
from charges.calls.movements.asked import asked_in, outcomes_for_members, progress_of, rejection_reason, submitted
from charges.calls.movements.legs import kind_of
from charges.calls.pages.collateral_account import maturing_soon
from charges.engine.deposits.collateral import Quantities
from margin_admin.api.access import visible_to
from margin_admin.api.serializers import Day, Money, MoneyFromCents, Shape
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint, idempotent
from margin_admin.errors import Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import Power
from members.models import Account


class HoldingShape(Shape):
    security = serializers.CharField()
    type = serializers.CharField()
    quantity = Money(help_text="Par, or dollars of cash.")
    maturity = Day(allow_null=True)
    price = serializers.FloatField(allow_null=True)
    market_value = MoneyFromCents(allow_null=True)
    rate = serializers.FloatField(help_text="The schedule's haircut, as a fraction.")
    haircut = MoneyFromCents()
    concentration = MoneyFromCents(help_text="The further haircut above the concentration limit.")
    over_limit = MoneyFromCents(help_text="Its part of what one agency has above its limit.")
    value = MoneyFromCents(help_text="The market value less those three.")
    worthless = serializers.CharField(allow_blank=True, help_text="Why, if it is.")


class LimitShape(Shape):
    name = serializers.CharField()
    measure = serializers.CharField()
    most = MoneyFromCents()
    used = MoneyFromCents()
    room = MoneyFromCents(help_text="Negative is over it.")


class CollateralTestShape(Shape):
    name = serializers.CharField()
    needed = MoneyFromCents()
    held = MoneyFromCents()
    room = MoneyFromCents(help_text="Negative is a shortfall.")


class CollateralShape(Shape):
    account = serializers.CharField(source="account.pk")
    run = serializers.IntegerField(source="cycle.pk", allow_null=True, help_text="The cycle whose prices are used.")
    required_now = Money(source="standing.required")
    provisional = serializers.BooleanField(source="standing.is_provisional", help_text="As in its ledger.")
    held = Money(source="standing.held")
    shortfall = Money(source="standing.short")
    tests = CollateralTestShape(many=True)
    limits = LimitShape(many=True, source="valuation.limits")
    holdings = HoldingShape(many=True, source="valuation.holdings")
    maturing = serializers.SerializerMethodField(help_text="The securities that mature within 30 days.")

    def get_maturing(self, held: OnDeposit) -> list[str]:
        return [each.security for each in maturing_soon(held)]


class LegShape(Shape):
    security = serializers.CharField(max_length=64, help_text="Or CASH.")
    quantity = Money(max_digits=15, help_text="Par, or dollars of cash. What is to be taken back is negative.")


class LegsShape(Shape):
    legs: Any = serializers.ListField(child=LegShape(), min_length=1, max_length=200)


class AskedShape(LegsShape):
    account = serializers.CharField(max_length=64)
    note = serializers.CharField(max_length=2000, default="", allow_blank=True)


class TrialShape(Shape):
    kind = serializers.CharField(help_text="deposit, return or substitution.")
    obstacles = serializers.ListField(child=serializers.CharField(), help_text="With none, it can be asked for.")
    before = CollateralTestShape(many=True)
    after = CollateralTestShape(many=True)
    limits = LimitShape(many=True, source="valuation.limits")
    holdings = HoldingShape(many=True, source="valuation.holdings")


def listed_legs(legs: Quantities) -> list[dict[str, Any]]:
    """A movement's legs, as `LegShape` takes them."""
    return [{"security": name, "quantity": par} for name, par in sorted(legs.items())]


def _legs(asked: dict[str, Any]) -> dict[str, float]:
    return legs_of((leg["security"], leg["quantity"]) for leg in asked["legs"])


class Collateral(Endpoint):
    """What each account has on deposit: each holding's value, each limit and test, and the room left under it."""

    queryset = Account.objects.all()
    serializer_class = CollateralShape
    filterset_class = LedgerFilters
    readers = (*STAFF_AND_MEMBERS, Power.VIEW_CASH)
    writers = STAFF_AND_MEMBERS
    member = "member"
    lookup_value_regex = "[^/]+"

    def list(self, request: Request) -> Response:
        accounts = self.paginate_queryset(self.filter_queryset(self.get_queryset())) or []
        found = on_deposit([account.pk for account in accounts], self.user.can(Power.VIEW_OWN))
        return self.get_paginated_response(CollateralShape(found, many=True).data)

    def retrieve(self, request: Request, pk: str) -> Response:
        (held,) = on_deposit([self.get_object().pk], self.user.can(Power.VIEW_OWN))
        return Response(CollateralShape(held).data)

    @extend_schema(request=LegsShape, responses={200: TrialShape})
    @action(["post"], detail=True)
    def trial(self, request: Request, pk: str) -> Response:
        """What a deposit, return or substitution would leave, and whether it is allowed. Nothing is stored."""
        account = self.get_object()
        trial = Trial.of(account.pk, _legs(LegsShape.read(request.data)), self.user.can(Power.VIEW_OWN))
        return Response(TrialShape(trial).data)


class CollateralRequestShape(Shape):
    id = serializers.IntegerField()
    account = serializers.CharField()
    kind = serializers.CharField()
    legs = LegShape(many=True)
    status = serializers.CharField(
        help_text="pending, rejected, withdrawn or cancelled; approved, for a deposit; or else set_aside or shown."
    )
    reason = serializers.CharField(allow_blank=True, help_text="For a rejection.")
    outcome = serializers.CharField(allow_blank=True, help_text="What its approval did to the account.")
    asked_at = serializers.DateTimeField()


def serialize_requests(proposals: list[Proposal]) -> Any:
    """These requests for movements, as the API gives them."""
    progress = progress_of(proposals)
    outcomes = outcomes_for_members(proposals)
    rows = [
        {
            "id": each.pk,
            "account": asked_in(each).account,
            "kind": kind_of(asked_in(each).legs),
            "legs": listed_legs(asked_in(each).legs),
            "status": progress[each.pk],
            "reason": rejection_reason(each),
            "outcome": outcomes.get(each.pk, ""),
            "asked_at": each.created_at,
        }
        for each in proposals
    ]
    return CollateralRequestShape(rows, many=True).data


class RequestFilters(filters.FilterSet):
    account = filters.CharFilter(method="of_the_account")

    def of_the_account(self, records: Any, name: str, value: str) -> Any:
        return records.filter(payload__account=value)


class CollateralRequests(Endpoint):
    """Deposits, returns and substitutions that have been asked for. Staff decide them in requests/."""

    queryset = submitted()
    serializer_class = CollateralRequestShape
    filterset_class = RequestFilters
    readers = STAFF_AND_MEMBERS
    writers = (Power.ACT, Power.VIEW_OWN)
    member = "payload__member"

    def list(self, request: Request) -> Response:
        page = self.paginate_queryset(self.filter_queryset(self.get_queryset())) or []
        return self.get_paginated_response(serialize_requests(list(page)))

    def retrieve(self, request: Request, pk: str) -> Response:
        return Response(serialize_requests([self.get_object()])[0])

    @extend_schema(request=AskedShape, responses={202: CollateralRequestShape})
    @idempotent
    def create(self, request: Request) -> Response:
        """Refused (409) with the trial's obstacles, if it has any."""
        asked = AskedShape.read(request.data)
        account = visible_to(self.user, Account.objects.filter(pk=asked["account"].upper()), "member").first()
        if not account:
            raise Refusal(Fault("There is no such account.", column="account"))
        proposal = service.request(self.user, account, _legs(asked), asked["note"])
        return Response(serialize_requests([proposal])[0], 202)

    @extend_schema(request=None, responses={200: CollateralRequestShape})
    @action(["post"], detail=True)
    @idempotent
    def withdraw(self, request: Request, pk: str) -> Response:
        """For whoever asked, until it has been decided."""
        proposal = self.get_object()
        approvals.withdraw(self.user, proposal)
        return Response(serialize_requests([proposal])[0])
