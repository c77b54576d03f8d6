"""The kinds of request about calls, and those that are still to be decided."""

from django.db.models import QuerySet

from charges.calls.models import Call
from margin_admin.governance import approvals
from margin_admin.governance.models import Actor, Proposal

RELIEF = "relief"
PAYMENT = "payment"
EXTENSION = "extension"
LOWERING = "lowering"
REQUESTS = (RELIEF, PAYMENT, EXTENSION, LOWERING)
JOINT_RELIEF = "joint_relief"
JOINT_EXTENSION = "joint_extension"


def pending_requests() -> QuerySet[Proposal]:
    return Proposal.objects.filter(status=Proposal.Status.PENDING, kind__in=REQUESTS)


def lapse_joint_requests(by: Actor) -> None:
    for request in Proposal.objects.filter(status=Proposal.Status.PENDING, kind__in=[JOINT_RELIEF, JOINT_EXTENSION]):
        if not Call.objects.filter(pk__in=list(request.payload["lines"]), status__in=Call.OPEN).exists():
            approvals.lapse(by, request, "None of its calls is open any more.")
