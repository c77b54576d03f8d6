"""A letter that never arrived and is being sent again. Its calls' time to pay starts again, unless it had started."""

import datetime as dt

from django.db.models import Q

from charges.calls.lifecycle import disputes, letters
from charges.calls.lifecycle.deadlines import Deadlines
from charges.calls.models import Call
from margin_admin.clock import now
from margin_admin.governance import audit
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.models import Email

NEVER_TOLD = "call.never_told"


def note_bounce(email: Email, by: Actor, bounced_at: str, **_: object) -> None:
    """Counts the letter's calls as untold, but for those of which the member has heard in another way."""
    deadlines = Deadlines()
    # If the address has had to be corrected, the other letters that went to it did not arrive either.
    wrong_address = bounced_at if bounced_at != email.to else ""
    calls = Call.objects.filter(pk__in=email.lines.values("call"), status=Call.Status.NOTIFIED, awaits_telling=False)
    for call in calls.order_by("id"):
        if _was_told_otherwise(call, wrong_address):
            continue
        before = {"told_at": call.told_at, "due_at": call.due_at}
        call.told_at = None
        call.awaits_telling = True
        call.overdue_noted = False
        call.due_at = deadlines.restarted(call, now())
        call.save(update_fields=["told_at", "awaits_telling", "overdue_noted", "due_at"])
        audit.record(by, NEVER_TOLD, call, f"Email {email.pk} did not arrive.", before)


def _was_told_otherwise(call: Call, wrong_address: str) -> bool:
    """Says whether the member has seen the call, been told by the staff, or had another letter about it."""
    by_a_person = Q(action="call.told") & ~Q(actor=str(WORKER))
    signs = audit.history(call).filter(by_a_person | Q(action__in=["call.acknowledged", disputes.DISPUTED]))
    others = letters.of_call(call).filter(status=Email.Status.SENT).exclude(to=wrong_address)
    if since := _owed_again_at(call):  # what it heard before it paid says nothing of this debt
        signs = signs.filter(at__gte=since)
        others = others.filter(sent_at__gte=since)
    return signs.exists() or others.exists()


def _owed_again_at(call: Call) -> dt.datetime | None:
    """Returns when a correction last made the call owed again, and so gave the member a new time to pay."""
    latest = audit.history(call).filter(action="call.owed_again").first()
    if latest and call.told_at and call.told_at >= latest.at:
        return latest.at
    return None
