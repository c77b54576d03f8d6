"""The list of studies, each study's page, and the form that starts an impact study."""

import datetime as dt
from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse

from charges.studies import services
from charges.studies.admin.study_results import fitted_to_page, what_was_changed
from charges.studies.impact.former_rules import FORMER_RULES
from charges.studies.models import Study
from margin_admin.clock import today
from margin_admin.editions import EDITIONS, FIRST_EDITION
from margin_admin.errors import Refusal
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.jobs import cancelling
from margin_admin.pages.blocks import BAD, BUSY, GOOD, PLAIN, WARN, Badge, Button, FormBlock, Link, Note, Page, Progress
from margin_admin.pages.forms import DateField, Done, asked_id, bound, choice, form_page, user_of
from margin_admin.pages.links import link, list_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.saved import restored
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from members.models import Member
from members.terms import DIVISIONS
from parameters.changes import NEW_VERSION
from parameters.schedules.files import edition_changes

_TONES = {"queued": BUSY, "running": BUSY, "finished": GOOD, "failed": BAD}


class SpanForm(forms.Form):
    first = DateField(label="From", initial=lambda: today() - dt.timedelta(days=366))
    last = DateField(label="To", initial=today)


class _PartForm(forms.Form):
    member = forms.CharField(
        max_length=64, help_text="The member's code. It is emailed a workbook of its own accounts only."
    )


def _status(study: Study) -> Badge:
    return Badge(study.get_status_display(), _TONES.get(study.status, PLAIN))


def _tone_of_its_message(study: Study) -> str:
    if study.status == Study.Status.FAILED:
        return BAD
    return PLAIN if study.kind == Study.Kind.SENSITIVITY else GOOD


def _has_comparison(study: Study) -> bool:
    return study.status == Study.Status.FINISHED and study.kind == Study.Kind.IMPACT


def _add_results(page: Page, request: HttpRequest, study: Study) -> None:
    years = range(study.first.year, study.last.year + 1)
    member = request.GET.get("member", "").strip().upper()
    year = asked_id(request, "year")
    year = year if year in years else 0
    form = forms.Form(initial={"member": member, "year": year})
    form.fields["member"] = forms.CharField(label="One member's part", required=False)
    form.fields["year"] = choice("Year", years, False, "The whole span")
    page.title += "".join(f", {each}" for each in (member, year) if each)
    page.blocks.append(FormBlock("", form, "Show", method="get"))
    if year and not services.member_has_part(study, "", year):
        page.blocks.append(Note([f"This study has no cycle in {year}."], WARN))
        return
    if member and not services.member_has_part(study, member, year):
        when = f" in {year}" if year else ""
        why = f"{member} has no part in this study{when}: it had no requirement at {study.division}."
        page.blocks.append(Note([why], WARN))
        return
    for block in services.results(study, member, year):
        page.blocks += fitted_to_page(block, study, "export" in request.GET)


@admin.register(Study)
class StudyAdmin(RecordAdmin):
    columns = [
        Listed("Study", "title"),
        Listed("Kind", Study.get_kind_display, order="kind"),
        Listed("Division", "division", order="division"),
        Listed("From", "first"),
        Listed("To", "last"),
        Listed("Status", _status, order="status"),
        Listed("Request", lambda study: link(study.proposal, "Open")),
        Listed("Asked by", lambda study: str(study.requested_by or study.asker)),
    ]
    filters = [
        Filter("kind", choices=Study.Kind.choices),
        Filter("division", choices=DIVISIONS),
        Filter("status", choices=Study.Status.choices),
    ]
    search_fields = ["title"]
    dated_by = "requested_at"
    refresh = 5
    empty = (
        "There is no study yet. Compare a former rule with the current one, "
        "study a draft request, or calibrate a parameter."
    )

    def records(self, user: User) -> QuerySet[Study]:
        return Study.objects.select_related("proposal", "requested_by")

    def list_buttons(self, user: User) -> list[Button]:
        if not user.can(Power.ACT):
            return []
        return [
            Button("New impact study", staff_url("new_study"), primary=True),
            Button("Calibrate", staff_url("calibrations")),
            Button("Sensitivity analysis", staff_url("new_sensitivity")),
        ]

    def page(self, request: HttpRequest, study: Study) -> Page:
        page = Page(study.title, [self.facts(study)], exportable=study.status == Study.Status.FINISHED)
        if study.status in Study.UNDER_WAY:
            page.refresh = 2
            doing = "Replaying" if study.status == Study.Status.RUNNING else "Waiting for a worker"
            page.blocks.insert(0, Progress(doing, study.done, study.steps))
        if study.message:
            page.blocks.insert(0, Note(study.message.splitlines(), _tone_of_its_message(study)))
        if study.proposal:
            page.buttons.append(Button("Open the request", url_of(study.proposal), primary=True))
        page.blocks += map(restored, study.evidence)
        if study.kind == Study.Kind.IMPACT and request.GET.get("export") != "csv":
            page.blocks.append(what_was_changed(study))
        if _has_comparison(study):
            _add_results(page, request, study)
        return page

    @Action(
        "Cancel the study",
        offered=lambda user, study: study.status in Study.UNDER_WAY,
        confirm="Cancel “{}”? What it has computed is lost.",
    )
    def cancel(self, user: User, study: Study, data: dict[str, Any]) -> Done:
        cancelling.cancel(user, study)
        return Done("Cancelled.")

    @Action("Send a member its part", _PartForm, offered=lambda user, study: _has_comparison(study))
    def send_part(self, user: User, study: Study, data: dict[str, Any]) -> Done:
        if not (member := Member.objects.filter(pk=data["member"].upper()).first()):
            raise Refusal(f"There is no member {data['member']}.")
        services.send_part(user, study, member)
        return Done(f"It is on its way to {member}.")


@staff_page("studies/study/add/", "new_study", Power.ACT)
def _new_study(request: HttpRequest) -> HttpResponse:
    undecided = Proposal.objects.filter(kind=NEW_VERSION, status__in=["draft", "pending"])
    proposals = {str(each.pk): each for each in undecided}
    editions = {
        f"{edition} {change.division}": (edition, change.division)
        for edition in EDITIONS
        if edition != FIRST_EDITION
        for change in edition_changes(edition)
    }
    subjects = {key: f"Request: {each}" for key, each in proposals.items()}
    subjects |= {key: f"Former rule: {rule.title}" for key, rule in FORMER_RULES.items()}
    subjects |= {key: f"Edition {edition} at {division}" for key, (edition, division) in editions.items()}
    form = bound(request, SpanForm, initial={"subject": request.GET.get("edition") or asked_id(request, "proposal")})
    form.fields = {"subject": choice("Study", subjects)} | form.fields

    def perform(data: dict[str, Any]) -> Done:
        user = user_of(request)
        subject = data["subject"]
        span = (data["first"], data["last"])
        if subject in proposals:
            study = services.study_proposal(user, proposals[subject], *span)
        elif subject in editions:
            study = services.study_edition(user, *editions[subject], *span)
        else:
            study = services.study_former_rule(user, subject, *span)
        return Done("", url_of(study))

    intro = "It replays the stored days twice, and changes no live result."
    block = FormBlock("", form, "Start", intro=intro, cancel=list_url("studies_study"))
    return form_page(request, Page("New impact study", crumbs=[Link("Studies", block.cancel)]), block, perform)
