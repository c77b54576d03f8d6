"""Approving, rejecting and withdrawing over the API, for any endpoint whose records are requests or have one."""

from drf_spectacular.utils import extend_schema
from knox.models import AuthToken
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.serializers import Shape
from margin_admin.api.views import Records, idempotent, idempotent_by_itself
from margin_admin.governance import approvals
from margin_admin.governance.audit import require
from margin_admin.governance.kinds import DECIDERS, PROPOSERS
from margin_admin.governance.models import Proposal
from margin_admin.governance.users import second_factor


class DecisionShape(Shape):
    reason = serializers.CharField(max_length=20_000, default="", allow_blank=True, help_text="A rejection needs one.")


class ApprovalShape(DecisionShape):
    seen = serializers.CharField(max_length=64, help_text="The `digest` that you read in requests/{id}/.")


class Deciding(Records):
    approval_shape: type[Shape] = ApprovalShape

    def check_permissions(self, request: Request) -> None:
        super().check_permissions(request)
        require(self.user, *self.readers)  # a decision is answered with the record
        if self.action in ("approve", "reject") and isinstance(request.auth, AuthToken):
            second_factor.check_may_decide(request.auth)

    def request_to_decide(self) -> Proposal:
        proposal: Proposal = self.get_object()
        return proposal

    def as_it_now_is(self) -> Response:
        return Response(self.get_serializer(self.get_object()).data)

    @extend_schema(request=ApprovalShape)
    @action(["post"], detail=True, writers=DECIDERS)
    @idempotent_by_itself
    def approve(self, request: Request, pk: str) -> Response:
        """Never one's own request. One that needs a senior approver stays pending until it has two approvals."""
        proposal = self.request_to_decide()
        asked = self.approval_shape.read(request.data)
        approvals.approve_as_seen(self.user, proposal, asked["reason"], asked["seen"])
        return self.as_it_now_is()

    @extend_schema(request=DecisionShape)
    @action(["post"], detail=True, writers=DECIDERS)
    @idempotent
    def reject(self, request: Request, pk: str) -> Response:
        """Never one's own request, and always with a reason."""
        approvals.reject(self.user, self.request_to_decide(), DecisionShape.read(request.data)["reason"])
        return self.as_it_now_is()

    @extend_schema(request=DecisionShape)
    @action(["post"], detail=True, writers=PROPOSERS)
    @idempotent
    def withdraw(self, request: Request, pk: str) -> Response:
        """Takes back one's own request, or discards one's own draft."""
        approvals.withdraw(self.user, self.request_to_decide(), DecisionShape.read(request.data)["reason"])
        return self.as_it_now_is()
