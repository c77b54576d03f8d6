"""The kinds of request about calls, and those that are still to be decided."""

from django.db.models import QuerySet

from charges.calls.models import Call
from margin_admin.governance import approvals
from margin_admin.governance.models import Actor, Proposal

RELIEF = "relief"
CYCLE_WAIVER = "cycle_waiver"
PAYMENT = "payment"
EXTENSION = "extension"
LOWERING = "lowering"
JOINT_RELIEF = "joint_relief"
JOINT_EXTENSION = "joint_extension"
EXTENSION_OF_ALL = "extension_of_all"


def pending_requests() -> QuerySet[Proposal]:
    """Returns the undecided requests for one call's relief or extension, for a payment, or for a lowering."""
    return Proposal.objects.filter(status=Proposal.Status.PENDING, kind__in=[RELIEF, PAYMENT, EXTENSION, LOWERING])


def lapse_joint_requests(by: Actor) -> None:
    """Lapses each undecided request about several calls, if none of them is still open."""
    for request in Proposal.objects.filter(status=Proposal.Status.PENDING, kind__in=[JOINT_RELIEF, JOINT_EXTENSION]):
        if not Call.objects.filter(pk__in=list(request.payload["lines"]), status__in=Call.OPEN).exists():
            approvals.lapse(by, request, "None of its calls is open any more.")
