"""The Approvals pages, where requests are read and decided."""

from dataclasses import replace
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from margin_admin.errors import Conflict
from margin_admin.governance import approvals, evidence, lapsing
from margin_admin.governance.admin.evidence import STAYS, EvidenceForm, evidence_blocks
from margin_admin.governance.admin.rehearsals import (
    first_approval_notes,
    is_awaited,
    last_failure,
    rehearsal_blocks,
    seen_link,
)
from margin_admin.governance.kinds import DECIDERS, KINDS, PROPOSERS, finding_blocks, kind_of, kinds_seen_by
from margin_admin.governance.models import Evidence, Proposal, Rehearsal, User
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.governance.rehearsal.wording import summary
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    GOOD,
    PLAIN,
    WARN,
    Badge,
    Block,
    Button,
    FormBlock,
    Note,
    Page,
    Table,
    Text,
    time_left,
)
from margin_admin.pages.forms import Done, ReasonForm, refusal_blocks, text_area, user_of
from margin_admin.pages.links import link, list_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.response import download
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.sections import sidebar_count
from margin_admin.pages.site import STAFF, staff_page
from margin_admin.storage import files
from margin_admin.words import counted

Status = Proposal.Status
_TONES = {Status.PENDING: WARN, Status.APPROVED: GOOD, Status.REJECTED: BAD, Status.DRAFT: BUSY}
_APPROVE = "Approve “{}”? An approval cannot be taken back."
_REJECT = "Reject “{}”? A rejected request cannot be reopened."
_NOTHING_SEEN = "none"  # which no digest matches, should a rehearsal end while the form is open
_WHILE_REHEARSED = 3  # seconds between refreshes


class CommentForm(forms.Form):
    comment = text_area("Comment (optional)", required=False)


class _ApprovalForm(CommentForm):
    seen = forms.CharField(required=False, max_length=64, widget=forms.HiddenInput)  # the rehearsal's digest


class _RejectionForm(ReasonForm):
    """A request's own page has one box, for an approval's comment or a rejection's reason."""

    def __init__(self, data: Any = None, *more: Any, **options: Any) -> None:
        if data and "reason" not in data:
            data = {"reason": data.get("comment", "")}
        super().__init__(data, *more, **options)


@sidebar_count("governance_proposal_changelist")
def _awaiting(user: User) -> int:
    return len(approvals.awaiting(user)) if user.can(*DECIDERS) else 0


def _seen(proposal: Proposal, rehearsal: Rehearsal | None) -> dict[str, Any]:
    return {"seen": approvals.digest_to_approve(proposal, rehearsal) or _NOTHING_SEEN}


def _decision_form(proposal: Proposal, rehearsal: Rehearsal | None, comment: str) -> FormBlock:
    form = _ApprovalForm(initial=_seen(proposal, rehearsal) | {"comment": comment})
    form.fields["comment"] = text_area("Comment, or the reason for a rejection", required=False)
    reject = Button("Reject", url_of(proposal, "reject"), tone=BAD, confirm=_REJECT.format(proposal))
    block = FormBlock("", form, "Approve", url_of(proposal, "approve"), other_actions=[reject], sticky=True)
    block.tone = GOOD
    block.confirm = _APPROVE.format(proposal)
    if rehearsal:
        block.confirm = f"Approve “{proposal}”? {summary(rehearsal.effects)} An approval cannot be taken back."
    return block


def status_badge(proposal: Proposal) -> Badge:
    """Returns a request's status as a badge."""
    return Badge(proposal.get_status_display(), _TONES.get(Status(proposal.status), PLAIN))


def inbox(user: User, half: bool = False) -> Table:
    """Returns the table of the requests that await this user's decision."""
    rows = [(link(each), each.asked_by, time_left(each.due_at)) for each in approvals.awaiting(user)]
    return Table("Awaiting me", ["Request", "From", "Time left"], rows, "Nothing awaits your decision.", half=half)


def _may_decide(user: User, proposal: Proposal) -> bool:
    return proposal.status == Status.PENDING and not approvals.obstacle(user, proposal)


def _may_work_on(user: User, proposal: Proposal) -> bool:
    """Whether it is the user's own draft, or one that is left for anyone with their powers."""
    if proposal.status != Status.DRAFT:
        return False
    return proposal.proposer_id == user.pk or (not proposal.proposer_id and user.can(kind_of(proposal).asked_with))


def _is_stranded(user: User, proposal: Proposal) -> bool:
    return approvals.is_stranded(proposal)


def _no_button(user: User, proposal: Proposal) -> bool:
    """Offers an action no button of its own: Approve and Reject share a form."""
    return False


def _is_own(*statuses: str) -> Any:
    return lambda user, proposal: proposal.proposer_id == user.pk and proposal.status in statuses


@admin.register(Proposal)
class ProposalAdmin(RecordAdmin):
    powers = STAFF
    title = "Approvals"
    columns = [
        Listed("Request", "title"),
        Listed("Kind", lambda proposal: kind_of(proposal).label, order="kind"),
        Listed("Status", status_badge, order="status"),
        Listed("From", lambda proposal: proposal.asked_by),
        Listed("Asked", "created_at", order="created_at"),
        Listed("Time left", lambda proposal: time_left(proposal.due_at) if proposal.status == Status.PENDING else None),
        Listed("Decided by", lambda proposal: proposal.deciders),
    ]
    filters = [
        Filter("status", choices=Status.choices),
        Filter("kind", choices=lambda: {k: v.label for k, v in KINDS.items()}),
    ]
    search_fields = ["title", "rationale", "proposer__username"]
    dated_by, refresh = "created_at", 15
    empty = (
        "Nobody has asked for anything yet. Waivers, parameter changes and "
        "uploads come here for a second person's approval."
    )

    def records(self, user: User) -> QuerySet[Proposal]:
        kinds = kinds_seen_by(user)
        return Proposal.objects.filter(kind__in=kinds).select_related("proposer").prefetch_related("decisions__decider")

    def above_list(self, user: User) -> list[Block]:
        return [inbox(user)] if user.can(*DECIDERS) else []

    def page(self, request: HttpRequest, proposal: Proposal) -> Page:
        return self._page(user_of(request), proposal)

    def _page(self, user: User, proposal: Proposal, comment: str = "") -> Page:
        kind = kind_of(proposal)
        lapsing.lapse_if_outdated(proposal)
        rehearsal = rehearsals.current(proposal)
        blocks = [*_status_notes(user, proposal), *first_approval_notes(proposal, rehearsal)]
        blocks += rehearsal_blocks(proposal, rehearsal)
        is_large = proposal.needs_senior or (proposal.status == Status.PENDING and kind.needs_senior(proposal))
        needed = "Two approvers, one of them senior" if is_large else "One other person"
        facts = self.facts(proposal, ("Needs", needed))
        facts.half = True
        blocks += [facts, Text("Rationale", proposal.rationale, half=True)]
        blocks += [*kind.describe(proposal), *supporting_blocks(proposal)]
        page = Page(proposal.title, blocks, kind.draft_buttons(proposal) if _may_work_on(user, proposal) else [])
        if is_awaited(proposal, rehearsal) and not last_failure(proposal):
            page.refresh = _WHILE_REHEARSED
        if _may_decide(user, proposal):
            if is_awaited(proposal, rehearsal) or (rehearsal and rehearsal.effects.obstacles):
                page.buttons.append(Button("Reject", url_of(proposal, "reject"), tone=BAD))
            else:
                page.blocks.append(_decision_form(proposal, rehearsal, comment))
        elif proposal.decisions.filter(decider=user).exists() and (waiting := list(approvals.awaiting(user))):
            page.buttons = [Button(f"Next request ({len(waiting)} waiting)", url_of(waiting[0]), primary=True)]
        return page

    @Action(
        "Approve",
        _ApprovalForm,
        DECIDERS,
        _no_button,
        initial=lambda proposal: _seen(proposal, rehearsals.current(proposal)),
        above=lambda proposal: rehearsal_blocks(proposal, rehearsals.current(proposal)),
        tone=GOOD,
        confirm=_APPROVE,
    )
    def approve(self, user: User, proposal: Proposal, data: dict[str, Any]) -> Done | Page:
        try:
            approvals.approve_as_seen(user, proposal, data["comment"], data["seen"])
        except Conflict as conflict:  # they are shown the request as it now is
            proposal.refresh_from_db()
            page = self._page(user, proposal, data["comment"])
            refusal = refusal_blocks(conflict.faults, "It has not been approved")
            return replace(page, blocks=[*refusal, *page.blocks], crumbs=[self.crumb], refresh=0, status=409)
        if proposal.status == Status.APPROVED:
            return Done("Approved.")
        return Done("Your approval is recorded. It needs a second.")

    @Action("Reject", _RejectionForm, DECIDERS, _no_button, tone=BAD)
    def reject(self, user: User, proposal: Proposal, data: dict[str, Any]) -> Done:
        approvals.reject(user, proposal, data["reason"])
        return Done("Rejected.", list_url(self.name))

    @Action("Submit for approval", powers=PROPOSERS, offered=_is_own(Status.DRAFT), primary=True)
    def submit(self, user: User, proposal: Proposal, data: dict[str, Any]) -> Done:
        approvals.submit(user, proposal)
        return Done("Submitted for approval.")

    @Action("Take over this draft", powers=(Power.ACT,), offered=_is_stranded, primary=True)
    def take_over(self, user: User, proposal: Proposal, data: dict[str, Any]) -> Done:
        if not approvals.is_stranded(proposal):
            raise Conflict("Only the draft of someone who can no longer work on it can be taken over.")
        approvals.take_up(user, proposal)
        return Done("It is now your draft, to edit, submit or withdraw.")

    @Action("Withdraw", CommentForm, PROPOSERS, _is_own(Status.DRAFT, Status.PENDING))
    def withdraw(self, user: User, proposal: Proposal, data: dict[str, Any]) -> Done:
        approvals.withdraw(user, proposal, data["comment"])
        return Done("Withdrawn.")

    @Action("Add evidence", EvidenceForm, offered=lambda user, proposal: proposal.status != Status.DRAFT, intro=STAYS)
    def add_evidence(self, user: User, proposal: Proposal, data: dict[str, Any]) -> Done:
        return Done(f"Added {counted(len(evidence.add(user, proposal, data['evidence'])), 'file')}.")


def _status_notes(user: User, proposal: Proposal) -> list[Block]:
    if proposal.status == Status.PENDING and (why := approvals.obstacle(user, proposal)):
        return [Note([f"Awaiting approval. {why}"], BUSY)]
    if proposal.status == Status.DRAFT and kind_of(proposal).basis(proposal) != proposal.basis:
        return [Note(["What this request was based on has since changed, so it cannot be approved."], BAD)]
    if proposal.closing_reason and proposal.status != Status.APPROVED:
        return [Note([proposal.closing_reason], WARN, proposal.get_status_display())]
    return []


def supporting_blocks(proposal: Proposal) -> list[Block]:
    """Returns what studies found about a request, its evidence and its decisions."""
    blocks = [*finding_blocks(proposal), *evidence_blocks(proposal)]
    decisions = proposal.decisions.select_related("decider", "rehearsal")
    if rows := [(d.at, str(d), d.senior, d.reason or None, seen_link(d.rehearsal)) for d in decisions]:
        blocks.append(Table("Decisions", ["When", "Decision", "Senior", "Comment", "What they saw"], rows))
    return blocks


@staff_page("evidence/<int:key>/", "evidence")
def evidence_file(request: HttpRequest, key: int) -> HttpResponse:
    """Downloads a file that was attached to a request."""
    file = get_object_or_404(Evidence, pk=key)
    return download(file.name, files.get(file.digest))
