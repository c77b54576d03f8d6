"""Makes each request's rehearsal, keeps it as a record of what was seen, and makes it again when it is out of date."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass

from django.db import OperationalError
from django.db.models import QuerySet

from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import lapsing, steps
from margin_admin.governance.audit import locked
from margin_admin.governance.database.retry import Overtaken
from margin_admin.governance.kinds import kind_of
from margin_admin.governance.models import AuditEvent, AuditHead, Proposal, Rehearsal
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.rehearsal.trial import OBSERVERS, TooSlow, Trial
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue

Status = Proposal.Status
REHEARSAL = "rehearsal"  # the kind of job, and its lane
OPEN = (Status.DRAFT, Status.PENDING)
# Time alone can change an outcome: a review ends, or a deadline passes.
_LASTS = dt.timedelta(minutes=1)
_SLOW_ONE_LASTS = dt.timedelta(minutes=30)
_FAULTS_NAMED = 5


class Refused(Conflict):
    """Its rehearsal has refused the request. Unlike other refusals, it may come after the request is on record."""


class AddsFaults(Refused):
    """The request would make a run fail, and is refused."""

    def __init__(self, *faults: Fault | str) -> None:
        more = [f"It adds {len(faults):,} faults in all."] if len(faults) > _FAULTS_NAMED else []
        super().__init__("This request is refused, since it would make a run fail.", *faults[:_FAULTS_NAMED], *more)


@dataclass(frozen=True)
class Tried:
    """A rehearsal that is not yet stored."""

    effects: Effects
    sequence: int  # where the audit trail ended when it began
    is_slow: bool
    lasting_refusal: Refusal | None = None  # why it can never be approved


def latest(proposal: Proposal) -> Rehearsal | None:
    """Returns the last rehearsal that was made. Of an approved request, it is the one that was approved."""
    return Rehearsal.objects.filter(proposal=proposal).last()


def rehearse(proposal: Proposal) -> Rehearsal:
    """Rehearses a request here and now, however long that takes."""
    return keep(proposal, try_out(proposal, may_be_slow=True))


def current(proposal: Proposal, afresh: bool = False) -> Rehearsal | None:
    """Returns a request's rehearsal, brought up to date. None if it moves no money, or a job has yet to make it.

    A request that is found to be outdated, or to add a fault to a run, lapses.
    """
    lapsing.lapse_if_outdated(proposal)
    if not kind_of(proposal).moves_money:
        return None
    last = latest(proposal)
    if proposal.status not in OPEN:
        return last
    if last and (last.is_slow or not afresh) and _is_up_to_date(last, proposal):
        return last
    if is_under_way(proposal):
        return None
    if not (last and last.is_slow):
        with suppress(TooSlow, Overtaken, OSError):  # a job that fails says why, and the page still opens
            return keep(proposal, try_out(proposal, may_be_slow=False))
    queue(proposal)
    return None


def foresee(proposal: Proposal) -> Effects | None:
    """Returns what a request that has not been saved would do, or None if it would be slow to find out."""
    try:
        return try_out(proposal, may_be_slow=False).effects
    except TooSlow:
        return None


def follow_submission(proposal: Proposal) -> None:
    """Rehearses a request that has just been submitted, and refuses it if that makes it lapse."""
    with suppress(Overtaken, OperationalError, OSError):  # it is stored, and the next tick will have it rehearsed
        refuse_faults(current(proposal))
    if proposal.status == Status.LAPSED:
        raise Refused(proposal.closing_reason)


def refuse_faults(rehearsal: Rehearsal | None) -> None:
    """Raises AddsFaults if the rehearsal found any."""
    if rehearsal and rehearsal.effects.faults:
        raise AddsFaults(*rehearsal.effects.faults)


def try_out(proposal: Proposal, may_be_slow: bool) -> Tried:
    """Tries a request out, and stores nothing. Call it outside the lock."""
    sequence = AuditHead.objects.get().sequence
    trial = Trial(proposal, may_be_slow)
    effects = trial.effects()
    return Tried(effects, sequence, trial.is_slow, trial.lasting_refusal)


@locked()
def keep(proposal: Proposal, tried: Tried) -> Rehearsal:
    """Stores a rehearsal. The first since submission goes to the approvers, and one with faults ends the request."""
    proposal.refresh_from_db()
    last = latest(proposal)
    made = Rehearsal(
        proposal=proposal,
        found=tried.effects.as_json(),
        digest=tried.effects.digest,
        is_of_a_draft=proposal.status == Status.DRAFT,
    )
    if proposal.status not in OPEN:  # it was closed meanwhile, so its record is complete
        return last or made
    if last and last.sequence > tried.sequence and last.is_of_a_draft == made.is_of_a_draft:  # a later one was quicker
        return last
    if last and (last.found, last.is_of_a_draft) == (made.found, made.is_of_a_draft):
        made = last
    made.is_slow = tried.is_slow
    made.sequence = tried.sequence
    made.checked_at = now()
    made.save()
    if proposal.status == Status.PENDING:
        _follow(proposal, tried, is_first=not last or last.is_of_a_draft)
    return made


def keep_for_submission(proposal: Proposal, of_the_draft: Rehearsal) -> None:
    """Makes a draft's rehearsal that of the request which it has just become."""
    keep(proposal, Tried(of_the_draft.effects, of_the_draft.sequence, of_the_draft.is_slow))


def _follow(proposal: Proposal, tried: Tried, is_first: bool) -> None:
    effects = tried.effects
    if effects.faults:
        lapsing.close(proposal, AddsFaults(*effects.faults))
        return
    if tried.lasting_refusal:
        lapsing.close(proposal, tried.lasting_refusal)
        return
    if not effects.obstacles:
        kind_of(proposal).rehearsed(proposal, effects)
        steps.note_if_senior(proposal)
    if is_first:
        steps.ask_approvers(proposal)


def _is_up_to_date(rehearsal: Rehearsal, proposal: Proposal) -> bool:
    if rehearsal.is_of_a_draft != (proposal.status == Status.DRAFT):
        return False
    age = now() - rehearsal.checked_at
    if rehearsal.is_slow:  # on a busy day, it would never catch up with every event
        return age < _SLOW_ONE_LASTS and not is_overtaken(rehearsal)
    return age < _LASTS and rehearsal.sequence == AuditHead.objects.get().sequence


def is_overtaken(rehearsal: Rehearsal) -> bool:
    """Whether something that can change its outcome by much has been stored since the rehearsal began."""
    since = AuditEvent.objects.filter(sequence__gt=rehearsal.sequence)
    actions = [action for observer in OBSERVERS for action in observer.actions]
    if rehearsal.is_of_a_draft:
        actions.append("request.revised")
    return since.filter(action__in=["request.approved", *actions]).exists()


def jobs_of(proposal: Proposal) -> QuerySet[Job]:
    """Returns the jobs that have been queued to rehearse a request, oldest first."""
    return Job.objects.filter(kind=REHEARSAL, subject=proposal.pk).order_by("id")


def is_under_way(proposal: Proposal) -> bool:
    """Whether a job is rehearsing the request, or waits to."""
    return unfinished().filter(kind=REHEARSAL, subject=proposal.pk).exists()


@locked()
def queue(proposal: Proposal) -> None:
    """Has a job rehearse the request, unless one is about to."""
    if not is_under_way(proposal):
        enqueue(REHEARSAL, [proposal.pk], lane=REHEARSAL, rank=proposal.pk)
