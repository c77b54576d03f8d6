"""The register of waivers, and of every decision not to call."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import CharField, Q, QuerySet
from django.db.models.functions import Cast
from django.http import HttpRequest, HttpResponse

from charges.calls.cycle_waivers.blocks import named_accounts, state_badge, terms_facts, waived_tables
from charges.calls.cycle_waivers.service import what_is_waived
from charges.calls.lifecycle.amounts import LOWERED
from charges.calls.models import Call, CycleWaiver, Proof, Relief, Uncalled
from charges.calls.pages.movers import later_prices_blocks
from charges.calls.relief import register, waivers
from charges.calls.review import order
from charges.calls.review.blocks import in_figures, proof_blocks
from margin_admin.clock import today
from margin_admin.errors import listed
from margin_admin.governance import evidence
from margin_admin.governance.admin.evidence import STAYS, EvidenceForm, evidence_blocks
from margin_admin.governance.admin.requests import status_badge
from margin_admin.governance.models import AuditEvent, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import (
    BAD,
    GOOD,
    WARN,
    Badge,
    Block,
    Button,
    Col,
    Facts,
    FormBlock,
    Link,
    Page,
    Table,
    Text,
)
from margin_admin.pages.forms import DateField, Done, choice, text_area, user_of
from margin_admin.pages.links import link, list_url, member_link, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Lasting, Listed, narrowed
from margin_admin.pages.output.response import respond
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from margin_admin.units import Unit
from margin_admin.words import counted
from members.terms import DIVISIONS
from parameters.admin.schedules import can_end, can_withdraw

_SHOWN = 25


class ReviewForm(forms.Form):
    outcome = choice("Outcome", [("", "Choose one"), *Relief.Outcome.choices])
    finding = text_area("Finding", "Whether, in hindsight, the relief was justified, and anything to be done.")


def _approvers(relief: Relief) -> list[str]:
    if relief.status != relief.proposal.status:
        return []
    return relief.proposal.approvers


def _comments(relief: Relief) -> str | None:
    said = [f"{each.decider}: {each.reason}" for each in relief.proposal.decisions.all() if each.reason]
    return " · ".join(said) or None


def _doubts(relief: Relief) -> list[Badge]:
    return [Badge(doubt, WARN if doubt == order.DOUBTS["unnamed"] else BAD) for doubt in order.doubts_of(relief)]


def _evidence(relief: Relief) -> list[str]:
    return [f"{each.name} (SHA-256 {each.digest}). {each.arrival}" for each in relief.proposal.evidence.all()]


def _of_proof(value: Callable[[Proof], Any]) -> Callable[[Relief], Any]:
    """Blank unless the relief was granted, since only then is there an end to judge it by."""
    return lambda relief: value(proof) if relief.approved_at and (proof := order.proof_of(relief)) else None


def _reviewed(relief: Relief) -> Badge | None:
    if not relief.reviewed_at:
        return Badge("To do", WARN) if relief.approved_at else None
    words = f"{relief.get_outcome_display() or 'Reviewed'}, by {relief.reviewer}"
    return Badge(words, BAD if relief.outcome == Relief.Outcome.UNJUSTIFIED else GOOD)


def _request(relief: Relief) -> Link | None:
    is_left_out = relief.status != relief.proposal.status
    return link(relief.proposal, Badge("Lapsed") if is_left_out else status_badge(relief.proposal))


def _subject(relief: Relief) -> Link | str | None:
    if relief.call:
        return link(relief.call)
    terms = relief.terms
    whom = listed(named_accounts(terms)) or f"all {terms.division} accounts"
    return f"{what_is_waived(terms.component, terms.share)}, for {whom}"


def _dollars(relief: Any) -> Decimal | None:
    """Blank for the waiver of a cycle's charge until it is approved, since only runs say what it is worth."""
    return relief.dollars if relief.call or relief.approved_at else None


def _of_call(value: Callable[[Call], Any]) -> Callable[[Relief], Any]:
    return lambda relief: value(relief.call) if relief.call else None


def _of_terms(value: Callable[[CycleWaiver], Any]) -> Callable[[Relief], Any]:
    return lambda relief: None if relief.call else value(relief.terms)


def _expiry(relief: Relief) -> Any:
    if relief.call:
        return relief.expires_at or "At the next cycle"
    return f"After the requirements due on {relief.terms.last_day}"


def _what_followed(relief: Relief) -> list[Block]:
    if relief.call:
        return later_prices_blocks(relief.call)
    return [terms_facts(relief.terms), *waived_tables(relief.terms)]


def _closing_buttons(relief: Relief) -> list[Button]:
    stored = None if relief.call else relief.terms.version
    if stored and can_end(stored):
        return [Button("End early", url_of(stored, "end"))]
    return [Button("Withdraw", url_of(stored, "withdraw"))] if stored and can_withdraw(stored) else []


@admin.register(Relief)
class ReliefAdmin(RecordAdmin):
    columns = [
        Listed("Relief", link),
        Listed("Of", _subject),
        Listed("Amount", _dollars, Unit.DOLLARS, "dollars"),
        Listed("Reason", Relief.get_reason_display),
        Listed("Request", _request),
        Listed("Asked by", lambda relief: str(relief.proposal.proposer)),
        Listed("Approved by", _approvers),
        Listed("Approved", "approved_at", order="approved_at"),
        Listed("Approver's comment", _comments),
        Listed("Doubts", _doubts, order="doubt"),
        Listed("Review", _reviewed),
    ]
    export_columns = [
        Listed("Member", _of_call(lambda call: call.account.member_id)),
        Listed("Check", _of_call(lambda call: f"{call.division} {call.as_of}")),
        Listed("Called", _of_call(lambda call: call.called), Unit.DOLLARS),
        Listed("Asked", "proposal.created_at"),
        Listed("Finding", "proposal.rationale"),
        Listed("Evidence", _evidence),
        Listed("Comment on the decision", "proposal.closing_reason"),
        Listed("Expires", _expiry),
        Listed("Reviewed", "reviewed_at"),
        Listed("Review's finding", "review"),
        Listed("Review's outcome", Relief.get_outcome_display),
        Listed("Division", "division"),
        Listed("Component", lambda relief: (relief.call or relief.terms).component),
        Listed("Share", _of_terms(lambda terms: terms.share), Unit.FRACTION),
        Listed("Accounts", _of_terms(lambda terms: named_accounts(terms) or "All")),
        Listed("First day", "first_day"),
        Listed("Last day", "last_day"),
        Listed("State", _of_terms(state_badge)),
        Listed("Security", lambda relief: relief.proposal.payload.get("security")),
        Listed("Remedy", lambda relief: relief.proposal.payload.get("remedy")),
        Listed("Proof", _of_proof(Proof.get_verdict_display)),
        Listed("Proof's figures", _of_proof(in_figures)),
    ]
    filters = [
        Filter("kind", "Of", register.KINDS, conditions=register.OF_KIND),
        Filter(
            "status",
            choices=Proposal.Status.choices[1:],
            conditions={status: Relief.with_status(status) for status in Proposal.Status.values},
        ),
        Filter("reason", choices=Relief.Reason.choices),
        Filter(
            "review",
            choices={"due": "To do", "done": "Done"},
            conditions={"due": Q(approved_at__isnull=False, reviewed_at=None), "done": ~Q(reviewed_at=None)},
        ),
        Filter("doubt", choices=order.DOUBTS, conditions=order.WITH_DOUBT),
        Filter("outcome", choices=Relief.Outcome.choices),
        Filter("member", matching=register.of_member),
        Filter("account", matching=register.of_account),
        Filter("participant", lookup="call__participant"),
    ]
    search_fields = [
        "call__account__code",
        "call__participant",
        "proof__security",
        "proposal__title",
        "proposal__rationale",
        "proposal__proposer__username",
    ]
    dated_by = Lasting("listed_from", "last_day")
    then_by = ("-dollars", "-pk")
    empty = "No waivers or reductions yet. To ask for one, open an intraday call, or a component of a cycle."

    def records(self, user: User) -> QuerySet[Relief]:
        return order.with_doubt(register.entries())

    def usual_order(self, request: HttpRequest) -> str:
        return "-doubt" if request.GET.get("review") == "due" else ""

    def summary(self, relief: Relief) -> list[Block]:
        return [
            self.facts(relief),
            Text("The request's finding", relief.proposal.rationale),
            *([Text("The review's finding", relief.review)] if relief.review else []),
            *proof_blocks(relief),
            *evidence_blocks(relief.proposal),
            *_what_followed(relief),
        ]

    def page(self, request: HttpRequest, relief: Relief) -> Page:
        buttons = _closing_buttons(relief) if user_of(request).can(Power.ACT) else []
        return Page(str(relief), self.summary(relief), buttons)

    @Action("Add evidence", EvidenceForm, intro=STAYS)
    def add_evidence(self, user: User, relief: Relief, data: dict[str, Any]) -> Done:
        return Done(f"Added {counted(len(evidence.add(user, relief.proposal, data['evidence'])), 'file')}.")

    @Action(
        "Record the review",
        ReviewForm,
        offered=lambda user, r: r.approved_at and not r.reviewed_at and not waivers.took_part(user, r),
        inline=True,
        confirm="Record this review of {}? It cannot be changed afterwards.",
    )
    def review(self, user: User, relief: Relief, data: dict[str, Any]) -> Done:
        waivers.review(user, relief, data["finding"], data["outcome"])
        return Done("The review is on record.", list_url(self.name, review="due"))


def _portfolio_link(entry: Uncalled) -> Link:
    return Link(str(entry), staff_url("figures", entry.run_id, account=entry.account_id, participant=entry.participant))


def _check_link(entry: Uncalled) -> Link:
    run = entry.run
    return Link(str(run) if run.status == "succeeded" else f"{run} (since {run.status})", url_of(run))


def _ask_to_call_link(entry: Uncalled) -> Link | None:
    if entry.run.date != today():
        return None
    return Link("Ask to call", staff_url("call_exposure", account=entry.account_id, participant=entry.participant))


@admin.register(Uncalled)
class UncalledAdmin(RecordAdmin):
    columns = [
        Listed("Portfolio", _portfolio_link),
        Listed("Member", lambda each: member_link(each.account.member_id)),
        Listed("Check", _check_link),
        Listed("Exposure", "exposure", Unit.DOLLARS, "exposure"),
        Listed("Called", "called", Unit.DOLLARS),
        Listed("Why not", "reason"),
        Listed("Action", _ask_to_call_link),
    ]
    filters = [Filter("division", choices=DIVISIONS, lookup="run__division")]
    search_fields = ["account__code", "participant", "reason"]
    dated_by = "run__date"
    audited = False
    empty = "Every exposure that met the first two Parameter Breaks has been called in full."

    def records(self, user: User) -> QuerySet[Uncalled]:
        return Uncalled.objects.select_related("account").prefetch_related("run").order_by("-run__date", "-exposure")


@staff_page("calls/register/", "register")
def _register(request: HttpRequest) -> HttpResponse:
    end_of_last_month = today().replace(day=1) - dt.timedelta(days=1)
    usual = {"from": end_of_last_month.replace(day=1), "to": today()}
    form = forms.Form({name: request.GET.get(name) or day for name, day in usual.items()})
    form.fields |= {"from": DateField(label="From"), "to": DateField(label="To")}
    span = form.cleaned_data if form.is_valid() else usual
    facts = [("From", span["from"]), ("To", span["to"]), ("Kept under", "SEC Rule 17ad-22(e)(6)(ii)")]
    blocks: list[Block] = [
        FormBlock("", form, "Show", method="get"),
        _records_table(request, Relief, span),
        _records_table(request, Uncalled, span),
        lowered_table(span),
        Facts("This register", facts),
    ]
    page = Page("Waiver register", blocks, exportable=True)
    if count := waivers.unreviewed().count():
        page.buttons.append(Button(f"To review ({count:,})", list_url("calls_relief", review="due")))
    if user_of(request).can(Power.ACT):
        page.buttons += [Button(f"Waive a charge at {each}", staff_url("waive_charge", each)) for each in DIVISIONS]
    return respond(request, page)


def _records_table(request: HttpRequest, model: Any, span: dict[str, Any]) -> Table:
    """Returns the first few records in these dates; or for an export, every row and column."""
    own = admin.site.get_model_admin(model)
    assert isinstance(own, RecordAdmin)
    records = narrowed(own.records(user_of(request)), [], own.dated_by, span)
    if "export" in request.GET:
        columns = [column for column in own.columns if column.label != "Action"] + own.export_columns
        shown = records
    else:
        columns = own.columns
        shown = records[:_SHOWN]
    rows = [[column.of(record) for column in columns] for record in shown]
    more = Link(f"Search all {records.count():,}", list_url(own.name, **span)) if rows else None
    headings = [Col(column.label, column.unit) for column in columns]
    return Table(own.crumb.value, headings, rows, "None in these dates.", more=more)


def _lowered_after_sending(calls: QuerySet[Call]) -> set[int]:
    """Returns the ids of those that were lowered, at least once, when their member already had them."""
    sent = calls.filter(notified_at__isnull=False).annotate(key=Cast("pk", CharField())).values("key")
    events = AuditEvent.objects.filter(subject_type=Call._meta.label_lower, subject_id__in=sent, action=LOWERED)
    return {int(event.subject_id) for event in events if event.changes[0].get("status") != Call.Status.REVIEW}


def lowered_table(span: dict[str, Any]) -> Table:
    """Returns the calls of the runs between `from` and `to` that a correction or a waiver has lowered."""
    lowered = narrowed(Call.objects.filter(lowered__gt=0), [], "run__date", span)
    after_sending = _lowered_after_sending(lowered)
    rows = [
        [link(call), call.as_of, call.called, call.lowered, call.pk in after_sending, link(call.lowering)]
        for call in lowered.select_related("lowering")
    ]
    amounts = [Col("Called", Unit.DOLLARS), Col("Lowered by", Unit.DOLLARS)]
    columns: list[str | Col] = ["Call", "Run", *amounts, "Had been notified", "Approved with"]
    return Table("Calls lowered by a correction or a waiver", columns, rows, "None in these dates.")
