"""The one approval mechanism: draft, submit, decide, withdraw."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from django.db.models import QuerySet, prefetch_related_objects
from django.urls import reverse

from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Forbidden, Refusal
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.database.retry import TRIES, Overtaken
from margin_admin.governance.kinds import KINDS, kind_of
from margin_admin.governance.models import Actor, Decision, Evidence, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.mail import outbox
from margin_admin.storage import files

Status = Proposal.Status
EVIDENCE_BYTES = 20 * 2**20
EVIDENCE_FILES = 10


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
    if len(evidence) > EVIDENCE_FILES:
        raise Refusal(f"A request takes at most {EVIDENCE_FILES} evidence files.")
    for name, content in evidence:
        if len(content) > EVIDENCE_BYTES:
            raise Refusal(Fault(f"An evidence file may be at most {EVIDENCE_BYTES // 2**20} MB.", name))
        Evidence.objects.create(proposal=proposal, name=name[-255:], size=len(content), digest=files.put(content))
    attached = dict(proposal.evidence.values_list("digest", "name"))
    record(by, "request.drafted", proposal, rationale, after=payload | ({"evidence": attached} if attached else {}))
    return proposal


@locked()
def take_up(by: User, proposal: Proposal) -> None:
    """Makes a draft that was left for anyone one's own."""
    require(by, kind_of(proposal).asked_with)
    proposal.refresh_from_db()
    _must_be(proposal, Status.DRAFT)
    proposal.proposer = by  # the database refuses this if it has one
    proposal.save(update_fields=["proposer"])
    record(by, "request.taken_up", proposal)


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


@locked()
def submit(by: User, proposal: Proposal) -> Proposal:
    """Sends one's own draft for approval, and emails those who can decide it."""
    _must_be_own(by, proposal, Status.DRAFT)
    require(by, kind_of(proposal).asked_with, *kind_of(proposal).also_asked_with)
    if not proposal.rationale:
        raise Refusal(Fault("A request needs a written rationale.", column="rationale"))
    _check_again(proposal)
    proposal.created_at = now()
    proposal.save(update_fields=["created_at"])
    _set_status(by, proposal, Status.PENDING, "request.submitted")
    deciders = User.holding(kind_of(proposal).decided_with).exclude(pk=by.pk)
    _email(deciders, proposal, "Approval wanted", f"{by} asks for approval.\n\n{proposal.rationale}")
    return proposal


@locked()
def propose(by: User, kind: str, title: str, rationale: str, payload: dict[str, Any], **particulars: Any) -> Proposal:
    """Drafts a request and submits it, in one step."""
    return submit(by, draft(by, kind, title, rationale, payload, **particulars))


def approve(by: User, proposal: Proposal, comment: str = "") -> None:
    """Approves a request and carries it out. One that needs a senior approver waits for a second approval."""
    for _ in range(TRIES):
        proposal.refresh_from_db()
        prepared = None
        if proposal.status == Status.PENDING and not obstacle(by, proposal):
            prepared = kind_of(proposal).prepare(proposal, by)
        with suppress(Overtaken), locked():
            _decide(by, proposal, comment, approved=True)
            if proposal.needs_senior and proposal.decisions.count() < 2:
                _ask_for_a_second_approval(by, proposal, comment)
                return
            if prepared and prepared.is_overtaken():
                raise Overtaken  # which rolls the decision back
            _close(by, proposal, Status.APPROVED, comment)
            if prepared:
                prepared.write()
            else:
                kind_of(proposal).apply(proposal, by)
            return
    raise Overtaken


def _ask_for_a_second_approval(by: User, proposal: Proposal, comment: str) -> None:
    record(by, "request.endorsed", proposal, comment)
    power = Power.APPROVE if by.can(Power.APPROVE_LARGE) else Power.APPROVE_LARGE
    others = User.holding(power).exclude(pk__in=[by.pk, proposal.proposer_id])
    _email(others, proposal, "Second approval wanted", f"{by} has approved.")


@locked()
def reject(by: User, proposal: Proposal, reason: str) -> None:
    """Rejects a pending request, with a reason."""
    if not reason.strip():
        raise Refusal(Fault("A rejection needs a reason.", column="reason"))
    _decide(by, proposal, reason, approved=False)
    _close(by, proposal, Status.REJECTED, reason)


@locked()
def withdraw(by: User, proposal: Proposal, reason: str = "") -> None:
    """Takes back one's own draft or pending request."""
    _must_be_own(by, proposal, Status.DRAFT, Status.PENDING)
    _close(by, proposal, Status.WITHDRAWN, reason)


@locked()
def lapse(by: Actor, proposal: Proposal, reason: str) -> None:
    """Closes a request that events have made pointless, if it is still pending or is nobody's draft."""
    proposal.refresh_from_db()
    if proposal.status == Status.PENDING or (proposal.status == Status.DRAFT and not proposal.proposer_id):
        _close(by, proposal, Status.LAPSED, reason)


def obstacle(user: User, proposal: Proposal) -> str:
    """Why this user cannot decide the request, if they cannot."""
    if proposal.proposer_id == user.pk:
        return "Nobody can decide their own request."
    if not user.can(power := kind_of(proposal).decided_with):
        return f"Your role may not {power}."
    if not user.is_confirmed:
        return "You cannot approve or reject until a second person confirms your access, since an administrator set it."
    if proposal.proposer and user in proposal.proposer.open_to.all():
        return f"You set the password or email of {proposal.proposer}, so you cannot decide their requests."
    earlier = list(proposal.decisions.all())
    if any(decision.decider_id == user.pk for decision in earlier):
        return "You have already approved this request. The second approval must be someone else's."
    if earlier and not earlier[0].senior and not user.can(Power.APPROVE_LARGE):
        return "The second approval must be a senior approver's."
    return ""


def awaiting(user: User) -> list[Proposal]:
    """The pending requests that this user can decide, most urgent first."""
    pending = Proposal.objects.filter(status=Status.PENDING).select_related("proposer")
    pending = pending.prefetch_related("decisions", "proposer__open_to")
    prefetch_related_objects([user], "open_to")
    mine = [proposal for proposal in pending if not obstacle(user, proposal)]
    return sorted(mine, key=lambda proposal: (proposal.due_at is None, proposal.due_at or proposal.created_at))


def _decide(by: User, proposal: Proposal, reason: str, *, approved: bool) -> None:
    proposal.refresh_from_db()
    if proposal.proposer_id != by.pk and by.can(kind_of(proposal).decided_with):
        _must_be(proposal, Status.PENDING)
    if why := obstacle(by, proposal):
        raise Forbidden(why)
    if approved:
        _check_again(proposal)
    Decision.objects.create(
        proposal=proposal, decider=by, approved=approved, senior=by.can(Power.APPROVE_LARGE), reason=reason.strip()
    )
    proposal.refresh_from_db()  # drops any decisions fetched before this one


def _check_again(proposal: Proposal) -> None:
    """Refuses a request that can no longer go ahead, and notes whether it now needs a senior approver."""
    kind = kind_of(proposal)
    if kind.basis(proposal) != proposal.basis:
        raise Conflict("What this request was based on has since changed, so it cannot go ahead. Make a new one.")
    kind.check(proposal)
    if not proposal.needs_senior and kind.needs_senior(proposal):
        proposal.needs_senior = True
        proposal.save(update_fields=["needs_senior"])


def _must_be_own(by: User, proposal: Proposal, *statuses: str) -> None:
    proposal.refresh_from_db()
    if proposal.proposer_id != by.pk:
        raise Forbidden("Only the person who made a request can change or withdraw it.")
    _must_be(proposal, *statuses)


def _must_be(proposal: Proposal, *statuses: str) -> None:
    if proposal.status not in statuses:
        state = "a draft" if proposal.status == Status.DRAFT else f"already {proposal.status}"
        raise Conflict(f"This request is {state}.")


def _set_status(by: Actor, proposal: Proposal, status: str, action: str, reason: str = "") -> None:
    record(by, action, proposal, reason, {"status": proposal.status}, {"status": status})
    proposal.status = status
    proposal.save()


def _close(by: Actor, proposal: Proposal, status: str, reason: str) -> None:
    proposal.closed_at = now()
    proposal.closing_reason = reason.strip()
    _set_status(by, proposal, status, f"request.{status}", reason)
    if status != Status.APPROVED:
        kind_of(proposal).dropped(proposal)
    if proposal.proposer_id and by != proposal.proposer:
        told, address = kind_of(proposal).outcome_for_its_proposer(proposal)
        proposer = User.objects.filter(pk=proposal.proposer_id)
        _email(proposer, proposal, status.capitalize(), f"Your request is {status}. {told}", address)


def _email(users: QuerySet[User], proposal: Proposal, lead: str, text: str, address: str = "") -> None:
    if addresses := list(users.exclude(email="").values_list("email", flat=True)):
        link = outbox.link(address or reverse("admin:governance_proposal_change", args=[proposal.pk]))
        outbox.send(addresses, f"{lead}: {proposal.title}", f"{text}\n\n{link}")
