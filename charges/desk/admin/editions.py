"""An edition beside the desk's own parameters. A new desk starts on it; one that has runs proposes it."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from charges.desk.admin.deliveries import after_confirming
from charges.desk.deliveries import intake
from charges.desk.deliveries.opening_parameters import chosen_edition, has_figures
from charges.engine.inputs import CYCLE
from charges.feeds.models import Delivery
from charges.feeds.readers.edition import edition_alone
from charges.feeds.store.book import current_book
from charges.runs.models import current
from margin_admin.clock import today
from margin_admin.editions import EDITIONS, FIRST_EDITION
from margin_admin.errors import Conflict
from margin_admin.governance.admin.requests import status_badge
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import BUSY, GOOD, WARN, Badge, Block, Button, Col, FormBlock, Link, Note, Page, Table
from margin_admin.pages.forms import DateField, Done, bound, form_page, text_area, user_of
from margin_admin.pages.links import link, staff_url
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from margin_admin.units import Unit, show
from parameters import editions
from parameters.schedules.display import differences
from parameters.schedules.notice_period import notice_days


class _DraftForm(forms.Form):
    effective = DateField(help_text="Leave time for the study and the approvals, as well as for any notice.")
    rationale = text_area("Rationale", "For the approver and the audit trail. It is never published.")


def _steps(edition: int) -> list[editions.Step]:
    if edition == FIRST_EDITION or edition not in EDITIONS:
        raise Http404("There is no such edition to adopt.")
    return editions.steps(edition)


@staff_page("parameters/editions/<int:edition>/", "edition")
def _edition(request: HttpRequest, edition: int) -> HttpResponse:
    steps = _steps(edition)
    user = user_of(request)
    buttons = _buttons(user, edition, steps) if user.can(Power.ACT) else []
    blocks: list[Block] = [_where_it_stands(edition, steps), *_what_it_would_lack(), _table(edition, steps)]
    crumbs = [Link("Parameters", staff_url("schedules"))]
    return respond(request, Page(f"Edition {edition}", blocks, buttons, crumbs, exportable=True))


def _where_it_stands(edition: int, steps: list[editions.Step]) -> Note:
    if all(step.is_adopted for step in steps):
        return Note([f"This desk has adopted all of edition {edition}."], GOOD)
    if chosen_edition() == edition:
        return Note([f"This desk started on edition {edition}. Where it differs below, your own value holds."], GOOD)
    if all(step.is_adopted or (step.proposal and step.proposal.status == Proposal.Status.PENDING) for step in steps):
        how = "Its changes have been submitted, and await approval."
    elif has_figures():
        how = "Draft its changes, study their impact, and submit them. Each needs approval, and has a notice."
    else:
        how = "Nothing has run yet, so this desk can start on it at once. Your own parameters file overrides it."
    return Note([f"Edition {edition} is a set of recommended values. Nothing changes until you adopt it.", how], BUSY)


def _what_it_would_lack() -> list[Block]:
    """Notes on input that would leave the edition with no effect, which a study would not explain."""
    book = current_book()
    lines = []
    if book.has("var"):
        lines.append(
            "Where VaR comes from the var feed, the edition's changes to VaR and its stress buffer have no effect."
        )
    if not book.has("real_yields") and "tips" in book.reference.securities["type"]:
        lines.append("No real yields have been delivered, so TIPS would stay on the nominal curve.")
    return [Note(lines, WARN)] if lines else []


def _buttons(user: User, edition: int, steps: list[editions.Step]) -> list[Button]:
    waiting = [step for step in steps if not step.is_adopted]
    if not waiting:
        return []
    if not has_figures() and chosen_edition() != edition:
        return [Button(f"Start on edition {edition}", staff_url("start_edition", edition), post=True, primary=True)]
    buttons = []
    if any(step.needs_draft for step in waiting):
        buttons.append(Button("Draft the changes", staff_url("draft_edition", edition), primary=True))
    for division in dict.fromkeys(step.division for step in waiting):
        if current(division=division, kind=CYCLE).exists():
            url = staff_url("new_study", edition=f"{edition} {division}")
            buttons.append(Button(f"Study its impact at {division}", url))
    if editions.own_drafts(user, edition):
        buttons.append(Button("Submit my drafts", staff_url("submit_edition", edition), post=True, primary=True))
    return buttons


def _table(edition: int, steps: list[editions.Step]) -> Table:
    rows: list[tuple[Any, ...]] = []
    for step in steps:
        url = staff_url("schedule", step.division, step.wanted.key)
        schedule = Link(f"{step.division} {step.wanted.title}", url)
        for label, ours, recommended in differences(step.latest.values, step.wanted):
            rows.append((schedule, label, ours, recommended, _notice(step), _status(step)))
        if step.is_adopted:
            words = "Will be as in the edition" if step.latest.start > today() else "As in the edition"
            rows.append((schedule, words, None, None, None, _status(step)))
    columns: list[str | Col] = ["Schedule", "Parameter", "This desk", f"Edition {edition}", "Notice period", "Status"]
    return Table("What it changes", columns, rows)


def _notice(step: editions.Step) -> str:
    days = notice_days(step.latest.values, step.wanted)
    if days:
        return show(days, Unit.BUSINESS_DAYS)
    return "None"


def _status(step: editions.Step) -> Badge | Link | None:
    if step.proposal:
        return link(step.proposal, status_badge(step.proposal))
    if not step.is_adopted:
        return Badge("Differs", WARN)
    if step.latest.start > today():
        return Badge(f"Approved, from {step.latest.effective}", BUSY)
    return Badge("In force", GOOD)


@staff_page("parameters/editions/<int:edition>/start/", "start_edition", Power.ACT)
def _start(request: HttpRequest, edition: int) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        if has_figures():
            raise Conflict("This desk has runs, so the edition needs approval. Draft its changes instead.")
        delivery = intake.submit(user_of(request), [edition_alone(edition)], f"Start on edition {edition}.")
        if delivery.status == Delivery.Status.STORED:
            return Done(f"This desk starts on edition {edition}.")
        return after_confirming(delivery)

    return _form(request, edition, f"Start on edition {edition}", bound(request, forms.Form), perform)


@staff_page("parameters/editions/<int:edition>/draft/", "draft_edition", Power.ACT)
def _draft(request: HttpRequest, edition: int) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        editions.draft(user_of(request), edition, data["effective"], data["rationale"])
        return Done("Drafted. Study the impact, and then submit the drafts.")

    earliest = max((step.earliest_date for step in _steps(edition) if step.needs_draft), default=today())
    form = bound(request, _DraftForm, initial={"effective": earliest})
    return _form(request, edition, "Draft the changes", form, perform)


@staff_page("parameters/editions/<int:edition>/submit/", "submit_edition", Power.ACT)
def _submit(request: HttpRequest, edition: int) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        editions.submit(user_of(request), edition)
        return Done("Submitted for approval.")

    return _form(request, edition, "Submit my drafts", bound(request, forms.Form), perform)


def _form(
    request: HttpRequest, edition: int, title: str, form: forms.Form, perform: Callable[[dict[str, Any]], Done]
) -> HttpResponse:
    back = staff_url("edition", edition)
    page = Page(title, crumbs=[Link("Parameters", staff_url("schedules")), Link(f"Edition {edition}", back)])
    table = _table(edition, _steps(edition))
    return form_page(request, page, FormBlock("", form, title, cancel=back), perform, [table])
