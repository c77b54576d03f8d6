"""The conditions by which queries pick calls."""

from django.db.models import Exists, OuterRef, Q

from charges.calls.models import Call, Relief
from margin_admin.governance.models import Proposal

FOR_A_CYCLE = Q(component="")  # or for a shortfall against its requirement
IS_INTRADAY = ~FOR_A_CYCLE
IS_UNTOLD = Q(status=Call.Status.NOTIFIED, awaits_telling=True)
IS_TOO_HIGH = Q(status__in=Call.OPEN, excess__gt=0)


def awaits_relief() -> Q:
    return Q(Exists(Relief.objects.filter(call=OuterRef("pk"), proposal__status=Proposal.Status.PENDING)))
