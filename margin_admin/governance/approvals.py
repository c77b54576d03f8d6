"""The one approval mechanism: draft, submit, decide, withdraw."""

import datetime as dt
import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from django.db.models import prefetch_related_objects

from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Forbidden, Refusal
from margin_admin.governance import lapsing, steps
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.database import lock
from margin_admin.governance.database.retry import TRIES, Overtaken
from margin_admin.governance.evidence import stored_files
from margin_admin.governance.kinds import KINDS, kind_of
from margin_admin.governance.models import Actor, Decision, Evidence, Proposal, Rehearsal, User
from margin_admin.governance.rehearsal import growth
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.governance.roles import Power
from margin_admin.governance.users.identity import why_not_independent

Status = Proposal.Status


@locked()
def draft(
    by: Actor,
    kind: str,
    title: str,
    rationale: str,
    payload: dict[str, Any],
    *,
    needs_senior: bool = False,
    due_at: dt.datetime | None = None,
    evidence: Sequence[tuple[str, bytes]] = (),
    for_anyone: bool = False,
) -> Proposal:
    """Saves a draft of a request, with its evidence. One that is `for_anyone` has no proposer until `take_up`."""
    require(by, KINDS[kind].asked_with, *KINDS[kind].also_asked_with)
    proposal = Proposal(
        kind=kind,
        title=title,
        rationale=rationale.strip(),
        payload=payload,
        proposer=by if isinstance(by, User) and not for_anyone else None,
        needs_senior=needs_senior,
        due_at=due_at,
    )
    proposal.basis = KINDS[kind].basis(proposal)
    proposal.save()
    Evidence.objects.bulk_create(stored_files(proposal, evidence))
    attached = dict(proposal.evidence.values_list("digest", "name"))
    record(by, "request.drafted", proposal, rationale, after=payload | ({"evidence": attached} if attached else {}))
    return proposal


@locked()
def take_up(by: User, proposal: Proposal) -> None:
    """Makes a draft one's own, if it was left for anyone or is stranded."""
    require(by, kind_of(proposal).asked_with)
    proposal.refresh_from_db()
    _must_be(proposal, Status.DRAFT)
    if proposal.proposer and not is_stranded(proposal):
        raise Conflict(f"This draft is {proposal.proposer}'s, who can still work on it.")
    former = proposal.proposer and {"proposer": str(proposal.proposer)}
    if proposal.proposer:
        proposal.earlier_drafters.add(proposal.proposer)
    proposal.proposer = by
    proposal.save(update_fields=["proposer"])
    record(by, "request.taken_up", proposal, before=former, after={"proposer": str(by)})


def is_stranded(proposal: Proposal) -> bool:
    """Whether it is the draft of someone who has since been suspended, or has lost the role to work on it."""
    if proposal.status != Status.DRAFT or not proposal.proposer:
        return False
    return not proposal.proposer.can(kind_of(proposal).asked_with)


@locked()
def revise(
    by: User, proposal: Proposal, rationale: str, payload: dict[str, Any], *, title: str = "", rebase: bool = False
) -> None:
    """Changes one's own draft. With `rebase`, it is taken to be about the present state."""
    _must_be_own(by, proposal, Status.DRAFT)
    record(by, "request.revised", proposal, rationale, proposal.payload, payload)
    proposal.title = title or proposal.title
    proposal.rationale = rationale.strip()
    proposal.payload = payload
    if rebase:
        proposal.basis = kind_of(proposal).basis(proposal)
    proposal.save()


def submit(by: User, proposal: Proposal) -> Proposal:
    """Sends one's own draft for approval. Those who can decide it are emailed once it has been rehearsed.

    A draft that would add a fault to a run stays a draft. But a caller that holds the lock is refused only when it
    lets go, since no rehearsal runs under the lock. By then its request is on record, as lapsed.
    """
    rehearsal = None
    if not lock.is_held_here():
        _check_submission(by, proposal)
        rehearsal = rehearsals.current(proposal)
        rehearsals.refuse_faults(rehearsal)
    with locked():
        _check_submission(by, proposal)
        steps.note_if_senior(proposal)
        proposal.created_at = now()
        steps.set_status(by, proposal, Status.PENDING, "request.submitted")
        if not kind_of(proposal).moves_money:
            steps.ask_approvers(proposal)
        elif rehearsal and not rehearsals.is_overtaken(rehearsal):
            rehearsals.keep_for_submission(proposal, rehearsal)
        else:
            lock.afterwards(lambda: rehearsals.follow_submission(proposal))
    return proposal


def _check_submission(by: User, proposal: Proposal) -> None:
    _must_be_own(by, proposal, Status.DRAFT)
    require(by, kind_of(proposal).asked_with, *kind_of(proposal).also_asked_with)
    if not proposal.rationale:
        raise Refusal(Fault("A request needs a written rationale.", column="rationale"))
    steps.check(proposal)


@locked()
def propose(by: User, kind: str, title: str, rationale: str, payload: dict[str, Any], **particulars: Any) -> Proposal:
    """Drafts a request and submits it, in one step."""
    return submit(by, draft(by, kind, title, rationale, payload, **particulars))


def approve(by: User, proposal: Proposal, comment: str = "", seen: str = "") -> None:
    """Approves a request and carries it out. One that needs a senior approver waits for a second approval.

    It is rehearsed first. `seen` is the digest of the rehearsal that the approver saw, which must still hold.
    """
    for _ in range(TRIES):
        _check_decider(by, proposal)
        if refusal := lapsing.lapse_if_outdated(proposal):
            raise refusal
        steps.check(proposal)
        rehearsal = _rehearsal_to_approve(proposal, seen)
        prepared = kind_of(proposal).prepare(proposal, by)
        with suppress(Overtaken), locked():
            _check_decider(by, proposal)
            steps.check(proposal)
            if rehearsal and not _still_holds(rehearsal, seen):
                raise Overtaken
            steps.note_if_senior(proposal)
            _decide(by, proposal, comment, rehearsal, approved=True)
            if proposal.needs_senior and len(growth.standing_approvals(proposal)) < 2:
                _ask_for_a_second_approval(by, proposal, comment)
                return
            rivals = lapsing.rivals_of(proposal)
            steps.carry_out(by, proposal, prepared, comment)
            lock.afterwards(partial(lapsing.follow_approval, proposal, rivals))
            return
    raise Overtaken


def approve_as_seen(by: User, proposal: Proposal, comment: str, seen: str) -> None:
    """Approves for a page or a program. One that names no rehearsal is taken to know the outcome that was emailed."""
    _check_decider(by, proposal)
    if not seen and (rehearsal := rehearsals.current(proposal)):
        emailed = proposal.rehearsals.filter(is_of_a_draft=False).first()
        if emailed and growth.has_grown(emailed.effects, rehearsal.effects):
            problem = f"This request would now do more than when it was made. {summary(rehearsal.effects)}"
            raise Conflict(Fault(problem, remedy=f"To approve that, send {rehearsal.digest} as `seen`."))
    approve(by, proposal, comment, seen)


def digest_to_approve(proposal: Proposal, rehearsal: Rehearsal | None) -> str | None:
    """What an approver sends as `seen`: the digest of the rehearsal, or of the request itself if it moves no money."""
    if proposal.status != Status.PENDING:
        return None
    if kind_of(proposal).moves_money:
        return rehearsal.digest if rehearsal else None
    asked = json.dumps([proposal.pk, proposal.rationale, proposal.payload], sort_keys=True)
    return hashlib.sha256(asked.encode()).hexdigest()


def _rehearsal_to_approve(proposal: Proposal, seen: str) -> Rehearsal | None:
    """Returns what approval would do now. Refuses if that is unknown, adds a fault, or is not what was seen."""
    if not kind_of(proposal).moves_money:
        if seen and seen != digest_to_approve(proposal, None):
            raise Conflict("This is not the request that you saw. Read it again before you approve.")
        return None
    rehearsal = rehearsals.current(proposal, afresh=True)
    rehearsals.refuse_faults(rehearsal)
    _must_be(proposal, Status.PENDING)
    if not rehearsal:
        raise Conflict("This request is being rehearsed. It can be approved once its page shows what it would do.")
    if rehearsal.effects.obstacles:
        raise Conflict(*rehearsal.effects.obstacles)
    if seen and seen != rehearsal.digest:
        raise Conflict("What this request would do has changed since you saw it. Read it again before you approve.")
    return rehearsal


def _still_holds(rehearsal: Rehearsal, seen: str) -> bool:
    """Whether nothing has come between a rehearsal and the lock. Any later one is what `apply` would go by."""
    last = rehearsals.latest(rehearsal.proposal)
    if not last or last.digest != rehearsal.digest:
        return False
    return not (seen and rehearsals.is_overtaken(rehearsal))


def _ask_for_a_second_approval(by: User, proposal: Proposal, comment: str) -> None:
    record(by, "request.endorsed", proposal, comment)
    power = Power.APPROVE if by.can(Power.APPROVE_LARGE) else Power.APPROVE_LARGE
    others = User.holding(power).exclude(pk__in=[by.pk, proposal.proposer_id])
    steps.email(others, proposal, "Second approval wanted", f"{by} has approved.{steps.outcome_paragraph(proposal)}")


@locked()
def reject(by: User, proposal: Proposal, reason: str) -> None:
    """Rejects a pending request, with a reason."""
    if not reason.strip():
        raise Refusal(Fault("A rejection needs a reason.", column="reason"))
    _check_decider(by, proposal)
    _decide(by, proposal, reason, rehearsals.latest(proposal), approved=False)
    steps.close(by, proposal, Status.REJECTED, reason)


@locked()
def withdraw(by: User, proposal: Proposal, reason: str = "") -> None:
    """Takes back one's own draft or pending request."""
    _must_be_own(by, proposal, Status.DRAFT, Status.PENDING)
    steps.close(by, proposal, Status.WITHDRAWN, reason)


@locked()
def lapse(by: Actor, proposal: Proposal, reason: str) -> None:
    """Closes a request that events have made pointless, if it is still pending or is nobody's draft."""
    proposal.refresh_from_db()
    if proposal.status == Status.PENDING or (proposal.status == Status.DRAFT and not proposal.proposer_id):
        steps.close(by, proposal, Status.LAPSED, reason)


def obstacle(user: User, proposal: Proposal) -> str:
    """Why this user cannot decide the request, if they cannot."""
    if proposal.proposer_id == user.pk:
        return "Nobody can decide their own request."
    if not user.can(power := kind_of(proposal).decided_with):
        return f"Your role may not {power}."
    if not user.is_confirmed:
        return "You cannot approve or reject until a second person confirms your access, since an administrator set it."
    earlier = growth.standing_approvals(proposal)
    if any(decision.decider_id == user.pk for decision in earlier):
        return "You have already approved this request. The second approval must be someone else's."
    drafters = proposal.earlier_drafters.all()
    if user in drafters:
        return "You drafted this request before it was taken over, so you cannot decide it."
    for other in filter(None, [proposal.proposer, *drafters, *(decision.decider for decision in earlier)]):
        if why := why_not_independent(user, other):
            return why
    if earlier and not earlier[0].senior and not user.can(Power.APPROVE_LARGE):
        return "The second approval must be a senior approver's."
    return ""


def awaiting(user: User) -> list[Proposal]:
    """The pending requests that this user can decide, most urgent first."""
    pending = Proposal.objects.filter(status=Status.PENDING).select_related("proposer")
    pending = pending.prefetch_related("decisions__decider__open_to", "proposer__open_to", "earlier_drafters__open_to")
    prefetch_related_objects([user], "open_to")
    mine = [proposal for proposal in pending if not obstacle(user, proposal)]
    return sorted(mine, key=lambda proposal: (proposal.due_at is None, proposal.due_at or proposal.created_at))


def _check_decider(by: User, proposal: Proposal) -> None:
    proposal.refresh_from_db()
    if proposal.proposer_id != by.pk and by.can(kind_of(proposal).decided_with):
        _must_be(proposal, Status.PENDING)
    if why := obstacle(by, proposal):
        raise Forbidden(why)


def _decide(by: User, proposal: Proposal, reason: str, rehearsal: Rehearsal | None, *, approved: bool) -> None:
    Decision.objects.create(
        proposal=proposal,
        decider=by,
        approved=approved,
        senior=by.can(Power.APPROVE_LARGE),
        reason=reason.strip(),
        rehearsal=rehearsal,
    )
    if rehearsal and approved:  # the trail's hashes then cover what was seen
        record(by, "rehearsal.approved", rehearsal, after={"request": proposal.pk, "digest": rehearsal.digest})
    proposal.refresh_from_db()  # drops any decisions fetched before this one


def _must_be_own(by: User, proposal: Proposal, *statuses: str) -> None:
    proposal.refresh_from_db()
    if proposal.proposer_id != by.pk:
        raise Forbidden("Only the person who made a request can change or withdraw it.")
    _must_be(proposal, *statuses)


def _must_be(proposal: Proposal, *statuses: str) -> None:
    if proposal.status not in statuses:
        state = "a draft" if proposal.status == Status.DRAFT else f"already {proposal.status}"
        why = proposal.closing_reason if proposal.status == Status.LAPSED else ""
        raise Conflict(f"This request is {state}. {why}".strip())
