"""The schedules as staff see them: in force, announced and past, each value with its source."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse

from margin_admin.clock import today
from margin_admin.editions import DEFAULT_EDITION
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import BUSY, GOOD, Badge, Block, Button, FormBlock, Link, Page, Table
from margin_admin.pages.forms import DateField, Done, ReasonForm, bound, form_page, text_area, user_of
from margin_admin.pages.links import link, list_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.response import respond
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS
from parameters import changes, reviews, versions
from parameters.blocks import difference_table, value_blocks
from parameters.models import Review, ScheduleVersion
from parameters.schedules import SCHEDULES, schedules_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import entries
from parameters.schedules.rules.declarations import Span, VolatileMarket


def definition_of(division: str, key: str) -> type[Schedule]:
    """The division's schedule with that key, or a 404."""
    if key not in schedules_of(division):
        raise Http404("There is no such schedule.")
    return schedules_of(division)[key]


def _in_force() -> set[int | None]:
    timeline = versions.timeline()
    return {version.id for division in DIVISIONS for version in timeline.on(division, today()).versions}


def _state(stored: ScheduleVersion, in_force: set[int | None]) -> Badge:
    if stored.withdrawn:
        return Badge("Withdrawn")
    if stored.pk in in_force:
        return Badge("In force", GOOD)
    return Badge("Announced", BUSY) if versions.start_of(stored) > today() else Badge("Past")


@staff_page("parameters/schedules/", "schedules")
def schedules(request: HttpRequest) -> HttpResponse:
    """The Parameters page: each schedule and kind of declaration, with its state in each division."""
    stored = list(versions.standing())
    in_force = _in_force()
    titles = {(schedule.key, schedule.title): issubclass(schedule, Declaration) for schedule in SCHEDULES}

    def cell(division: str, key: str, title: str, declared: bool) -> list[Link | Badge] | None:
        if getattr(schedules_of(division).get(key), "title", None) != title:
            return None
        own = [each for each in stored if (each.division, each.schedule) == (division, key)]
        current = [each for each in own if each.pk in in_force]
        announced = [each for each in own if versions.start_of(each) > today()]
        if declared:
            words = f"{len(current) or 'None'} in force"
        elif current[0].effective:
            words = f"Since {current[0].effective}"
        else:
            words = current[0].get_origin_display()
        state = Link(words, staff_url("schedule", division, key))
        return [state, Badge(f"{len(announced)} announced", BUSY)] if announced else [state]

    page = Page("Parameters")
    for heading, wanted in (("Schedules", False), ("Declarations and entered charges", True)):
        rows = []
        for (key, title), declared in titles.items():
            if declared == wanted:
                rows.append([title, *(cell(division, key, title, declared) for division in DIVISIONS)])
        page.blocks.append(Table(heading, ["Schedule", *DIVISIONS], rows))
    if user_of(request).can(Power.ACT):
        for division in VolatileMarket.divisions:
            url = staff_url("propose", division, VolatileMarket.key)
            page.buttons.append(Button(f"Declare a volatile market at {division}", url))
    page.buttons.append(Button(f"Edition {DEFAULT_EDITION}", staff_url("edition", DEFAULT_EDITION)))
    page.buttons.append(Button("Every version", list_url("parameters_scheduleversion")))
    return respond(request, page)


@staff_page("parameters/schedules/<str:division>/<str:key>/", "schedule")
def schedule(request: HttpRequest, division: str, key: str) -> HttpResponse:
    """One schedule's page: the values in force, every version, the open requests and the reviews."""
    definition = definition_of(division, key)
    declared = issubclass(definition, Declaration)
    in_force = _in_force()
    may_act = user_of(request).can(Power.ACT)
    stored = ScheduleVersion.objects.filter(division=division, schedule=key).select_related("notice").order_by("-id")
    crumbs = [Link("Parameters", staff_url("schedules"))]
    page = Page(f"{division} {definition.title}", crumbs=crumbs, exportable=True)
    for each in stored:
        if each.pk in in_force and not declared:
            page.blocks += value_blocks(division, each.version.values, "In force")
    page.blocks.append(_versions_table(list(stored), in_force, declared, may_act))
    if requests := changes.open_requests(division, key).select_related("proposer"):
        rows = [(link(each), each.get_status_display(), str(each.proposer)) for each in requests]
        page.blocks.append(Table("Open requests", ["Request", "Status", "From"], rows))
    if not declared:
        page.blocks.append(_reviews_table(division, key))
    if may_act:
        label = "Declare" if declared else "Propose a change"
        page.buttons.append(Button(label, staff_url("propose", division, key), primary=True))
        if not declared:
            page.buttons.append(Button("Record a review", staff_url("review_schedule", division, key)))
    return respond(request, page)


def _versions_table(stored: list[ScheduleVersion], in_force: set[int | None], declared: bool, may_act: bool) -> Table:
    rows = []
    for each in stored:
        if declared:
            summary = "; ".join(f"{entry.label}: {entry.text}" for entry in entries(each.version.values))
        else:
            summary = each.get_origin_display()
        start = link(each, each.effective or "Opening values")
        end = Link("End early", url_of(each, "end")) if may_act and can_end(each) else None
        rows.append((start, _state(each, in_force), summary, _notice_link(each), end))
    columns = ["From", "State", "Values" if declared else "Origin", "Notice", "Action"]
    return Table("Declarations" if declared else "Versions", columns, rows, "None has been declared.")


def _notice_link(stored: ScheduleVersion) -> Link | None:
    return link(stored.notice, stored.notice.reference) if stored.notice else None


def _reviews_table(division: str, key: str) -> Table:
    due = reviews.standings(today())[division, key].due
    past = Review.objects.filter(division=division, schedule=key).select_related("reviewer")
    rows = [(review.day, str(review.reviewer), review.finding) for review in past]
    note = f"The next is due by {due}." if due else ""
    return Table("Reviews", ["Day", "By", "Finding"], rows, "None is on record.", note)


class ReviewForm(forms.Form):
    finding = text_area("Finding", "What you examined, and whether the values should stand.")


@staff_page("parameters/schedules/<str:division>/<str:key>/review/", "review_schedule", Power.ACT)
def review_schedule(request: HttpRequest, division: str, key: str) -> HttpResponse:
    """The form that records a review of a schedule, above its values in force."""
    definition = definition_of(division, key)

    def perform(data: dict[str, Any]) -> Done:
        reviews.record_review(user_of(request), division, key, data["finding"])
        return Done("The review is on record.")

    current = versions.timeline(division=division, schedule=key).on(division, today()).versions
    block = FormBlock("", bound(request, ReviewForm), "Record the review", cancel=staff_url("schedule", division, key))
    below = [block for version in current for block in value_blocks(division, version.values, "In force")]
    return form_page(request, Page(f"Review {division} {definition.title}"), block, perform, below)


class EndForm(ReasonForm):
    last_day = DateField(label="New last day", initial=today)
    field_order = ["last_day"]


def can_withdraw(stored: ScheduleVersion) -> bool:
    """Whether it has yet to take effect."""
    return not stored.withdrawn and versions.start_of(stored) > today()


def can_end(stored: ScheduleVersion) -> bool:
    """Whether it is a declaration in force, with days still to come."""
    values = stored.version.values
    return isinstance(values, Span) and not stored.withdrawn and versions.start_of(stored) <= today() < values.until


@admin.register(ScheduleVersion)
class ScheduleVersionAdmin(RecordAdmin):
    columns = [
        Listed("Version", str),
        Listed("Effective", "effective", order="effective"),
        Listed("Origin", ScheduleVersion.get_origin_display, order="origin"),
        Listed("Request", lambda stored: link(stored.proposal, "Open")),
        Listed("Notice", _notice_link),
        Listed("Withdrawn", "withdrawn"),
        Listed("Ended early on", "ended_on"),
    ]
    filters = [Filter("division", choices=DIVISIONS), Filter("origin", choices=ScheduleVersion.Origin.choices)]
    search_fields = ["schedule", "division"]
    dated_by = "effective"

    def records(self, user: User) -> QuerySet[ScheduleVersion]:
        return ScheduleVersion.objects.select_related("notice", "proposal").order_by("-id")

    def page(self, request: HttpRequest, stored: ScheduleVersion) -> Page:
        values = stored.version.values
        blocks: list[Block] = [self.facts(stored, ("State", _state(stored, _in_force())))]
        if stored.proposal and stored.proposal.basis:
            blocks.append(difference_table(stored.division, changes.old_values(stored.proposal), values))
        button = Button("The schedule", staff_url("schedule", stored.division, stored.schedule))
        return Page(str(stored), blocks + value_blocks(stored.division, values, "Values"), [button])

    @Action("Withdraw", ReasonForm, offered=lambda user, stored: can_withdraw(stored))
    def withdraw(self, user: User, stored: ScheduleVersion, data: dict[str, Any]) -> Done:
        return Done("The withdrawal awaits approval.", url_of(changes.propose_closing(user, stored, data["reason"])))

    @Action("End early", EndForm, offered=lambda user, stored: can_end(stored))
    def end(self, user: User, stored: ScheduleVersion, data: dict[str, Any]) -> Done:
        proposal = changes.propose_closing(user, stored, data["reason"], data["last_day"])
        return Done("The early end awaits approval.", url_of(proposal))
