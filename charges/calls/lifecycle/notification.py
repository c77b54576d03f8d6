"""Whether a member has been told of a call, which starts its time to pay: by letter, in the portal, or by the staff."""

import datetime as dt
from collections.abc import Iterable, Mapping

from django.db.models import Exists, OuterRef, Q, QuerySet

from charges.calls.lifecycle import letters
from charges.calls.lifecycle.deadlines import Deadlines
from charges.calls.lifecycle.holds import may_be_held, on_corrections, on_stale_runs
from charges.calls.models import Call, LetterLine
from charges.calls.queries import IS_UNTOLD
from margin_admin.clock import now
from margin_admin.errors import Conflict, Forbidden, Refusal, listed
from margin_admin.governance import alerts, audit
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import Actor, Alert, User
from margin_admin.governance.roles import SCHEDULER, WORKER, Power
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.mail import outbox
from margin_admin.jobs.models import Email
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.links import list_url
from margin_admin.storage import bulk

_UNTOLD = "untold"
_LATER_DEADLINE = "Its deadline is later than our last email said."
_TIME_TO_SEND = dt.timedelta(minutes=1)  # a letter that leaves within this raises no alert


def hold_or_reword_letter(email: Email, **_: object) -> bool:
    """Returns True to keep back a letter that is about to leave; otherwise brings its words up to date."""
    if not email.lines.exists():
        return False
    if email.lines.filter(call__in=_with_letters_held()).exists():
        return True
    letters.reword(email)
    return False


def _with_letters_held() -> QuerySet[Call]:
    """Returns the calls that wait for a rerun or, if the member has heard nothing yet, for a lowering's approval."""
    is_too_high = Q(told_at=None) & (Q(excess__gt=0) | on_corrections())
    return Call.objects.filter(on_stale_runs() | is_too_high, may_be_held(), status__in=Call.OPEN)


def send_held_letters() -> None:
    """Queues the letters that were kept back, once their rerun or their hold has ended."""
    has_job = Exists(unfinished().filter(kind=outbox.EMAIL, subject=OuterRef("email")))
    held = LetterLine.objects.filter(~has_job, email__status=Email.Status.QUEUED)
    if not held.exists():
        return
    with locked():
        still_held = held.filter(call__in=_with_letters_held()).values("email")
        enqueue(outbox.EMAIL, set(held.exclude(email__in=still_held).values_list("email", flat=True)))


def note_letter_sent(email: Email, **_: object) -> None:
    """Counts a letter's calls as told, once the mail server has accepted it."""
    stated = dict(email.lines.exclude(due_at=None).values_list("call", "due_at"))
    calls = list(Call.objects.filter(pk__in=email.lines.values("call")).order_by("id"))
    awaiting = [call for call in calls if call.awaits_telling and call.owed and call.pk in stated]
    _mark_told(WORKER, calls, f"The mail server accepted email {email.pk}.", stated)
    letters.tell([call for call in awaiting if call.due_at != stated[call.pk]], _LATER_DEADLINE)


@locked()
def acknowledge(by: User, call: Call) -> None:
    """Records that the member has seen the call, which counts as being told."""
    check_sent_to(by, call)
    if call.acknowledged_at:
        return
    call.acknowledged_at = now()
    call.save(update_fields=["acknowledged_at"])
    audit.record(by, "call.acknowledged", call)
    mark_told_directly(by, call, "The member acknowledged it.")


def check_sent_to(by: User, call: Call) -> None:
    """Refuses unless the call has been sent, and to this user's member."""
    require(by, Power.VIEW_OWN)
    call.refresh_from_db()
    if call.account.member_id != by.member:
        raise Forbidden("That is not one of your calls.")
    if not call.notified_at:
        raise Conflict("This call has not been sent yet.")


@locked()
def record_telling(by: Actor, call: Call, how: str) -> None:
    """Records that the staff have told the member themselves, as by phone."""
    require(by, Power.ACT)
    call.refresh_from_db()
    if call.status == Call.Status.REVIEW:
        raise Conflict("This call is still in review. Release it first.")
    if not is_untold(call):
        raise Conflict("The member has already been told of this call, or no longer owes it.")
    if not how.strip():
        raise Refusal("Say who was told, and how.")
    mark_told_directly(by, call, how)


def mark_told_directly(by: Actor, call: Call, how: str) -> None:
    """Records that the member has heard of the call other than by letter, so no bounce can give it more time."""
    call.is_told_directly = True
    call.save(update_fields=["is_told_directly"])
    _mark_told(by, [call], how)


def _mark_told(
    by: Actor, calls: Iterable[Call], how: str, stated: Mapping[int, dt.datetime | None] | None = None
) -> None:
    """Records that the member has been told, and fixes each deadline that was waiting for that.

    `stated` has the deadlines that a letter gave, by call.
    """
    stated = stated or {}
    deadlines = Deadlines()
    told = [call for call in calls if call.awaits_telling or not call.told_at]
    for call in told:
        call.told_at = now()
        if call.awaits_telling and call.due_at:
            call.due_at = deadlines.once_told(call, stated.get(call.pk))
        call.awaits_telling = False
    bulk.update_records(told, ["told_at", "due_at", "awaits_telling"])
    audit.append(audit.event(by, "call.told", call, how, after={"due_at": call.due_at}) for call in told)
    if told and not _untold().exists():
        alerts.resolve(WORKER, _UNTOLD, "Every call has now reached its member.")


def note_untold() -> None:
    """Moves on the deadline of each call that has not reached its member, and keeps an alert up meanwhile."""
    if not _untold().exists() and not Alert.objects.filter(key=_UNTOLD, cleared_at=None).exists():
        return
    with locked():
        deadlines = Deadlines()
        late: list[Call] = []
        for division in set(_untold().values_list("division", flat=True)):
            # A deadline is left a minute behind, so as not to overtake the one in a letter that is on its way.
            too_near = deadlines.earliest(now(), division) - _TIME_TO_SEND
            slipping = _untold().filter(division=division, due_at__lt=too_near)
            slipping.update(due_at=deadlines.if_told_at(now(), division))
            late += _untold().filter(division=division, notified_at__lte=now() - _TIME_TO_SEND)
        if late:
            message = (
                f"Not yet told, so the time to pay has not started: {listed(late)}. Phone the member and record it."
            )
            alerts.alert(_UNTOLD, alerts.Level.FAILURE, message, list_url("calls_call", state="untold"))
            alerts.reword(_UNTOLD, message)
        elif not _untold().exists():
            alerts.resolve(SCHEDULER, _UNTOLD, "No call is waiting to reach its member.")


def is_untold(call: Call) -> bool:
    """Says whether the call is sent and owed, and not known to have reached its member."""
    return call.status == Call.Status.NOTIFIED and (call.awaits_telling or not call.told_at)


def _untold() -> QuerySet[Call]:
    return Call.objects.filter(IS_UNTOLD)
