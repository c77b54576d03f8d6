"""The steps that an approval and its rehearsal share: checking a request, closing it, and carrying it out."""

from django.db.models import QuerySet
from django.urls import reverse

from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance.audit import record
from margin_admin.governance.database.retry import Overtaken, PreparedWrite
from margin_admin.governance.kinds import kind_of
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.rehearsal.wording import in_full
from margin_admin.jobs.mail import outbox

Status = Proposal.Status


def check_basis(proposal: Proposal) -> None:
    """Refuses a request whose subject has changed since it was made."""
    if kind_of(proposal).basis(proposal) != proposal.basis:
        raise Conflict("What this request was based on has since changed, so it cannot go ahead. Make a new one.")


def check(proposal: Proposal) -> None:
    """Refuses a request that cannot go ahead."""
    check_basis(proposal)
    kind_of(proposal).check(proposal)


def note_if_senior(proposal: Proposal) -> None:
    """Notes that a request now needs a senior approver, if it does."""
    if not proposal.needs_senior and kind_of(proposal).needs_senior(proposal):
        proposal.needs_senior = True
        proposal.save(update_fields=["needs_senior"])


def carry_out(by: User, proposal: Proposal, prepared: PreparedWrite[object] | None, comment: str) -> None:
    """Closes a request that has all its approvals, and does what it asks."""
    if prepared and prepared.is_overtaken():
        raise Overtaken  # which rolls the decision back
    close(by, proposal, Status.APPROVED, comment)
    if prepared:
        prepared.write()
    else:
        kind_of(proposal).apply(proposal, by)


def set_status(by: Actor, proposal: Proposal, status: str, action: str, reason: str = "") -> None:
    """Moves a request on, and records that."""
    record(by, action, proposal, reason, {"status": proposal.status}, {"status": status})
    proposal.status = status
    proposal.save()


def close(by: Actor, proposal: Proposal, status: str, reason: str) -> None:
    """Ends a request, and tells its proposer."""
    proposal.closed_at = now()
    proposal.closing_reason = reason.strip()
    set_status(by, proposal, status, f"request.{status}", reason)
    if status != Status.APPROVED:
        kind_of(proposal).dropped(proposal)
    if proposal.proposer_id and by != proposal.proposer:
        told, address = kind_of(proposal).outcome_for_its_proposer(proposal)
        proposer = User.objects.filter(pk=proposal.proposer_id)
        email(proposer, proposal, status.capitalize(), f"Your request is {status}. {told}", address)


def ask_approvers(proposal: Proposal) -> None:
    """Emails those who can decide a request. One that moves money has been rehearsed by now."""
    deciders = User.holding(kind_of(proposal).decided_with).exclude(proposals=proposal)
    text = f"{proposal.proposer} asks for approval.{outcome_paragraph(proposal)}\n\n{proposal.rationale}"
    email(deciders, proposal, "Approval wanted", text)


def outcome_paragraph(proposal: Proposal) -> str:
    """Returns a paragraph for an email to the staff, on what the last rehearsal found. Blank if there was none."""
    rehearsal = proposal.rehearsals.last()
    if not rehearsal:
        return ""
    effects = rehearsal.effects
    replaced = [f"It replaces: {sentence}" for sentence in effects.replaces]
    return "\n\n" + "\n".join([*in_full(effects), *replaced])


def email(users: QuerySet[User], proposal: Proposal, lead: str, text: str, address: str = "") -> None:
    """Writes to these users about a request, with a link to its page or to another address."""
    if addresses := list(users.exclude(email="").values_list("email", flat=True)):
        link = outbox.link(address or reverse("admin:governance_proposal_change", args=[proposal.pk]))
        outbox.send(addresses, f"{lead}: {proposal.title}", f"{text}\n\n{link}")
