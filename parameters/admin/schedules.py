"""The schedules as staff see them: in force, announced and past, each value with its source."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse

from margin_admin.clock import today
from margin_admin.editions import RECOMMENDED_EDITION
from margin_admin.governance.models import Proposal, User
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
    if key not in schedules_of(division):
        raise Http404("There is no such schedule.")
    return schedules_of(division)[key]


def _in_force() -> set[int | None]:
    timeline = versions.timeline()
    return {version.id for division in DIVISIONS for version in timeline.on(division, today()).versions}


def _state(stored: ScheduleVersion, in_force: set[int | None]) -> Badge:
    if stored.withdrawn:
        return Badge("Withdrawn")
    return (
        Badge("In force", GOOD)
        if stored.pk in in_force
        else Badge("Announced", BUSY)
        if versions.start_of(stored) > today()
        else Badge("Past")
    )


@staff_page("parameters/schedules/", "schedules")
def schedules(request: HttpRequest) -> HttpResponse:
    stored, in_force = list(versions.standing()), _in_force()
    titles = {(schedule.key, schedule.title): issubclass(schedule, Declaration) for schedule in SCHEDULES}

    def cell(division: str, key: str, title: str, declared: bool) -> Any:
        if getattr(schedules_of(division).get(key), "title", None) != title:
            return None
        own = [each for each in stored if (each.division, each.schedule) == (division, key)]
        now, coming = (
            [each for each in own if each.pk in in_force],
            [each for each in own if versions.start_of(each) > today()],
        )
        words = (
            f"{len(now) or 'None'} in force"
            if declared
            else f"Since {now[0].effective}"
            if now[0].effective
            else now[0].get_origin_display()
        )
        return [
            Link(words, staff_url("schedule", division, key)),
            *([Badge(f"{len(coming)} announced", BUSY)] if coming else []),
        ]

    blocks: list[Block] = [
        Table(
            heading,
            ["Schedule", *DIVISIONS],
            [
                (title, *(cell(d, key, title, declared) for d in DIVISIONS))
                for (key, title), declared in titles.items()
                if declared == wanted
            ],
        )
        for heading, wanted in (("Schedules", False), ("Declarations and entered charges", True))
    ]
    declare = [
        Button(f"Declare a volatile market at {d}", staff_url("propose", d, "volatile_market"))
        for d in VolatileMarket.divisions
    ]
    buttons = (declare if user_of(request).can(Power.ACT) else []) + [
        Button(f"Edition {RECOMMENDED_EDITION}", staff_url("edition", RECOMMENDED_EDITION)),
        Button("Every version", list_url("parameters_scheduleversion")),
    ]
    return respond(request, Page("Parameters", blocks, buttons))


@staff_page("parameters/schedules/<str:division>/<str:key>/", "schedule")
def schedule(request: HttpRequest, division: str, key: str) -> HttpResponse:
    definition, in_force, acts = definition_of(division, key), _in_force(), user_of(request).can(Power.ACT)
    stored = list(
        ScheduleVersion.objects.filter(division=division, schedule=key).select_related("notice").order_by("-id")
    )
    declared = issubclass(definition, Declaration)
    blocks = [
        block
        for each in stored
        if each.pk in in_force and not declared
        for block in value_blocks(division, each.version.values, "In force")
    ]
    rows = [
        (
            link(each, each.effective or "Opening values"),
            _state(each, in_force),
            "; ".join(f"{e.label}: {e.text}" for e in entries(each.version.values))
            if declared
            else each.get_origin_display(),
            link(each.notice, each.notice and each.notice.reference),
            Link("End early", url_of(each, "end")) if acts and _can_end(each) else None,
        )
        for each in stored
    ]
    blocks.append(
        Table(
            "Declarations" if declared else "Versions",
            ["From", "State", "Values" if declared else "Origin", "Notice", "Action"],
            rows,
            "None has been declared.",
        )
    )
    open_ones = Proposal.objects.filter(
        kind=changes.NEW_VERSION, status__in=["draft", "pending"], payload__division=division, payload__schedule=key
    )
    if asked := [
        (link(each), each.get_status_display(), str(each.proposer)) for each in open_ones.select_related("proposer")
    ]:
        blocks.append(Table("Open proposals", ["Proposal", "Status", "From"], asked))
    buttons = [Button("Declare" if declared else "Propose a change", staff_url("propose", division, key), primary=True)]
    if not declared:
        due = reviews.standings(today())[division, key].due
        past = [
            (r.day, str(r.reviewer), r.finding)
            for r in Review.objects.filter(division=division, schedule=key).select_related("reviewer")
        ]
        blocks.append(
            Table(
                "Reviews",
                ["Day", "By", "Finding"],
                past,
                "None is on record.",
                f"The next is due by {due}." if due else "",
            )
        )
        buttons.append(Button("Record a review", staff_url("review_schedule", division, key)))
    return respond(
        request,
        Page(
            f"{division} {definition.title}",
            blocks,
            buttons if acts else [],
            [Link("Parameters", staff_url("schedules"))],
            exportable=True,
        ),
    )


class ReviewForm(forms.Form):
    finding = text_area("Finding", "What you examined, and whether the values should stand.")


@staff_page("parameters/schedules/<str:division>/<str:key>/review/", "review_schedule", Power.ACT)
def review_schedule(request: HttpRequest, division: str, key: str) -> HttpResponse:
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


def _can_end(stored: ScheduleVersion) -> bool:
    values = stored.version.values
    return isinstance(values, Span) and not stored.withdrawn and versions.start_of(stored) <= today() < values.until


@admin.register(ScheduleVersion)
class ScheduleVersionAdmin(RecordAdmin):
    columns = [
        Listed("Version", str),
        Listed("Effective", "effective", order="effective"),
        Listed("Origin", ScheduleVersion.get_origin_display, order="origin"),
        Listed("Request", lambda stored: link(stored.proposal, "Open")),
        Listed("Notice", lambda stored: link(stored.notice, stored.notice and stored.notice.reference)),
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

    @Action(
        "Withdraw",
        ReasonForm,
        offered=lambda user, stored: not stored.withdrawn and versions.start_of(stored) > today(),
    )
    def withdraw(self, user: User, stored: ScheduleVersion, data: dict[str, Any]) -> Done:
        return Done("The withdrawal awaits approval.", url_of(changes.propose_closing(user, stored, data["reason"])))

    @Action("End early", EndForm, offered=lambda user, stored: _can_end(stored))
    def end(self, user: User, stored: ScheduleVersion, data: dict[str, Any]) -> Done:
        return Done(
            "The early end awaits approval.",
            url_of(changes.propose_closing(user, stored, data["reason"], data["last_day"])),
        )
