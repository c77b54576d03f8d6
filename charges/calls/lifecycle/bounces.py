"""A letter that never arrived and is being sent again. Its calls' time to pay starts again, unless it had started."""

from django.db.models import F, Q, QuerySet

from charges.calls.lifecycle.deadlines import MOVED, Deadlines, move
from charges.calls.models import Call, LetterLine
from margin_admin.clock import now
from margin_admin.governance import audit
from margin_admin.governance.models import Actor
from margin_admin.jobs.models import Email
from margin_admin.storage import bulk

NEVER_TOLD = "call.never_told"


def note_bounce(email: Email, again: Email, by: Actor, bounced_at: str, **_: object) -> None:
    """Counts the letter's calls as untold, but for those of which the member has heard in another way."""
    if again != email:
        bulk.insert([LetterLine(email=again, call_id=line.call_id, news=line.news) for line in email.lines.all()])
    running = Call.objects.filter(pk__in=email.lines.values("call"), status=Call.Status.NOTIFIED, awaits_telling=False)
    told_by_another = _lines_that_arrived(again, bounced_at).values("call")
    calls = list(running.filter(is_told_directly=False).exclude(pk__in=told_by_another).order_by("id"))
    deadlines = Deadlines()
    events = []
    for call in calls:
        before = {"told_at": call.told_at, "due_at": call.due_at}
        move(call, deadlines.restarted(call, now()), is_excused=True)
        call.told_at = None
        call.awaits_telling = True
        call.overdue_noted = False
        events.append(audit.event(by, NEVER_TOLD, call, f"Email {email.pk} did not arrive.", before))
    bulk.update_records(calls, ["told_at", "awaits_telling", "overdue_noted", *MOVED])
    audit.append(events)


def _lines_that_arrived(email: Email, bounced_at: str) -> QuerySet[LetterLine]:
    """Returns the lines about this letter's calls in other letters, sent since each call's time to pay last began."""
    lines = LetterLine.objects.filter(call__in=email.lines.values("call"), email__status=Email.Status.SENT)
    if bounced_at != email.to:  # the address has had to be corrected, so nothing else that went to it arrived either
        lines = lines.exclude(email__to=bounced_at)
    return lines.filter(Q(call__restarted_at=None) | Q(email__sent_at__gte=F("call__restarted_at")))
