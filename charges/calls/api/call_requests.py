"""The requests that the API's calls can be the subject of: more time, a lowering, and a call by the staff."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.lifecycle import staff_calls
from charges.calls.models import Call
from charges.calls.relief import extensions, lowering, many_calls
from margin_admin.api.serializers import Id, Moment, ReasonShape, RequestShape, amount
from margin_admin.api.views import Endpoint, awaiting_approval, idempotent
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.governance.roles import Power
from members.models import Account
from members.terms import CODE_LENGTH, DIVISIONS


class ExtensionShape(ReasonShape):
    until = Moment(help_text="The new deadline. If Fedwire is shut that day, it moves to the next open day.")


class JointExtensionShape(ExtensionShape):
    calls = serializers.ListField(child=Id(), min_length=1)


class ExtensionOfAllShape(ExtensionShape):
    division = serializers.ChoiceField(DIVISIONS)


class StaffCallShape(ReasonShape):
    account = serializers.CharField(max_length=CODE_LENGTH)
    participant = serializers.CharField(max_length=CODE_LENGTH, default="", allow_blank=True)
    amount = amount(help_text="At most the exposure that the latest check left uncalled.")


def calls_numbered(keys: list[int]) -> list[Call]:
    """Returns the calls with these ids, or refuses if any does not exist."""
    found = Call.objects.in_bulk(keys)
    if unknown := sorted(set(keys) - set(found)):
        raise Refusal(Fault(f"There is no call {listed(unknown)}.", column="calls"))
    return list(found.values())


class CallRequests(Endpoint):
    @extend_schema(request=ExtensionShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def extend(self, request: Request, pk: str) -> Response:
        """Asks to move its deadline."""
        call = self.get_object()
        return awaiting_approval(extensions.request_extension(self.user, call, **ExtensionShape.read(request.data)))

    @extend_schema(request=JointExtensionShape, responses={202: RequestShape})
    @action(["post"], detail=False, url_path="extend-many", writers=(Power.ACT,))
    @idempotent
    def extend_many(self, request: Request) -> Response:
        """Asks, in one request, to move the deadlines of those of these calls that are due before `until`."""
        asked = JointExtensionShape.read(request.data)
        calls = calls_numbered(asked.pop("calls"))
        return awaiting_approval(many_calls.request_extension(self.user, calls, **asked))

    @extend_schema(request=ExtensionOfAllShape, responses={202: RequestShape})
    @action(["post"], detail=False, url_path="extend-all", writers=(Power.ACT,))
    @idempotent
    def extend_all(self, request: Request) -> Response:
        """Asks to move every deadline in a division. Approval publishes a notice."""
        asked = ExtensionOfAllShape.read(request.data)
        return awaiting_approval(extensions.request_extension_of_all(self.user, **asked))

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def lower(self, request: Request, pk: str) -> Response:
        """Asks to lower this call, and every other that a rerun shows to be too high."""
        call = self.get_object()
        return awaiting_approval(lowering.request_lowering(self.user, call, ReasonShape.read(request.data)["reason"]))

    @extend_schema(request=StaffCallShape, responses={202: RequestShape})
    @action(["post"], detail=False, writers=(Power.ACT,))
    @idempotent
    def exposure(self, request: Request) -> Response:
        """Asks to call a portfolio's exposure, although no check has."""
        asked = StaffCallShape.read(request.data)
        account = Account.objects.filter(pk=asked.pop("account").upper()).first()
        if not account:
            raise Refusal(Fault("There is no such account.", column="account"))
        participant = asked.pop("participant").upper()
        return awaiting_approval(staff_calls.request(self.user, account, participant, **asked))
