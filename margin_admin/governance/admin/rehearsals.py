"""A rehearsal on its request's page, and on a page of its own with every row."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from margin_admin.governance.kinds import kind_of
from margin_admin.governance.models import Proposal, Rehearsal
from margin_admin.governance.rehearsal import growth, service
from margin_admin.governance.rehearsal.blocks import outcome_blocks
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.jobs.models import Job
from margin_admin.pages.blocks import BAD, BUSY, WARN, Block, Facts, Link, Note, Page
from margin_admin.pages.links import link, list_url, staff_url, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page

_UNDER_WAY = "A worker is trying it out. It can be approved once this page shows what it would do."


def is_awaited(proposal: Proposal, rehearsal: Rehearsal | None) -> bool:
    """Whether a job has yet to make the rehearsal that `service.current` did not return."""
    return not rehearsal and proposal.status in service.OPEN and kind_of(proposal).moves_money


def last_failure(proposal: Proposal) -> Job | None:
    """The last job to rehearse a request that has ended, if it failed."""
    ended = service.jobs_of(proposal).filter(status__in=(Job.Status.DONE, Job.Status.FAILED)).last()
    return ended if ended and ended.status == Job.Status.FAILED else None


def rehearsal_blocks(proposal: Proposal, rehearsal: Rehearsal | None) -> list[Block]:
    """What a request would do, as `service.current` returned it; or why that is not yet known."""
    if rehearsal:
        return outcome_blocks(rehearsal.effects, _title(proposal), staff_url("rehearsal", rehearsal.pk))
    if not is_awaited(proposal, rehearsal):
        return []
    if failed := last_failure(proposal):
        lines = [failed.error, "It is being tried again."]
        return [Note(lines, BAD, "Its last rehearsal failed")]
    return [Note([_UNDER_WAY], BUSY, "It is being rehearsed")]


def first_approval_notes(proposal: Proposal, rehearsal: Rehearsal | None) -> list[Block]:
    """Who has approved a pending request already, and what they saw if that was another outcome."""
    if proposal.status != Proposal.Status.PENDING:
        return []
    standing = growth.standing_approvals(proposal)
    last_of_each = {each.decider: each for each in proposal.decisions.select_related("decider", "rehearsal")}
    notes: list[Block] = []
    for decider, decision in last_of_each.items():
        seen = decision.rehearsal
        lines = []
        if seen and rehearsal and seen.digest != rehearsal.digest:
            lines = [f"The outcome has changed since. They saw: {summary(seen.effects)}"]
        if decision in standing:
            notes.append(Note([f"{decider} has approved. The next approval carries it out.", *lines], BUSY))
        else:
            lines.append("It would now do more than that, so it needs two approvals afresh. They may give one.")
            notes.append(Note(lines, WARN, f"The approval by {decider} no longer counts"))
    return notes


def seen_link(rehearsal: Rehearsal | None) -> Link | None:
    """The outcome that an approver saw, with a link to all of it."""
    return Link(summary(rehearsal.effects), staff_url("rehearsal", rehearsal.pk)) if rehearsal else None


def _title(proposal: Proposal) -> str:
    if proposal.status in service.OPEN:
        return "If it is approved"
    if proposal.status == Proposal.Status.APPROVED:
        return "The outcome that was approved"
    return "Its last rehearsal, which was not carried out"


@staff_page("rehearsals/<int:key>/", "rehearsal")
def rehearsal_page(request: HttpRequest, key: int) -> HttpResponse:
    """One rehearsal in full, just as it was made."""
    rehearsal = get_object_or_404(Rehearsal, pk=key)
    proposal = rehearsal.proposal
    seen_by = [str(decision) for decision in rehearsal.decisions.select_related("decider")]
    facts = [
        ("Request", link(proposal)),
        ("Made", rehearsal.made_at),
        ("Is the latest", rehearsal == service.latest(proposal)),
        ("Decided on it", seen_by or None),
    ]
    note, *tables = outcome_blocks(rehearsal.effects, "What it found")
    crumbs = [Link("Approvals", list_url("governance_proposal")), Link(f"Request {proposal.pk}", url_of(proposal))]
    return respond(request, Page(str(rehearsal), [note, Facts("Details", facts), *tables], [], crumbs, exportable=True))
