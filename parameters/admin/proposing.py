"""The form that proposes a new version of any schedule."""

import datetime as dt
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page
from margin_admin.pages.forms import DateField, Done, asked_id, form_page, text_area, user_of
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.site import staff_page
from margin_admin.words import counted
from parameters import changes
from parameters.admin.forms import ScheduleForms
from parameters.admin.schedules import definition_of
from parameters.calendars.closures import calendars
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.rules.declarations import VolatileMarket, Waiver
from parameters.schedules.rules.volatility import GapRisk
from parameters.schedules.timeline import Version


@staff_page("parameters/schedules/<str:division>/<str:key>/propose/", "propose", Power.ACT)
def propose(request: HttpRequest, division: str, key: str) -> HttpResponse:
    """The form that drafts or submits a new version of a schedule, or with ?draft= revises a draft."""
    user = user_of(request)
    schedule = definition_of(division, key)
    if schedule is Waiver:  # it has a form of its own, which asks for its grounds
        return redirect(staff_url("waive_charge", division))
    base = changes.base_of(division, schedule)
    start = base.version.values if base else None
    effective = _suggested_date(division, schedule)
    more = _request_fields(schedule, effective, base.pk if base else 0)
    draft = None
    if "draft" in request.GET:
        drafts = Proposal.objects.filter(
            proposer=user, kind=changes.NEW_VERSION, payload__division=division, payload__schedule=key
        )
        draft = get_object_or_404(drafts, pk=asked_id(request, "draft"))
        start = changes.proposed(draft).values
        for name in more.keys() - {"base"}:
            more[name].initial = draft.rationale if name == "rationale" else draft.payload[name]
    elif schedule is VolatileMarket:  # the short path: the strictest values that the filing allows, for a week
        start = VolatileMarket(
            until=effective + dt.timedelta(days=6),
            dollar_threshold=250_000,
            percent_threshold=0.05,
            ignore_coverage=True,
        )
    entered = ScheduleForms(division, schedule, start, request.POST if request.method == "POST" else None, more)

    @locked()
    def perform(data: dict[str, Any]) -> Done:
        if (latest := changes.base_of(division, schedule)) and latest.pk != data["base"]:
            raise Conflict("Another version was approved while this form was open. Open it again, to start from that.")
        version = Version(division, entered.values(), data["effective"])
        proposal = changes.draft(user, version, data["rationale"], data.get("no_study", ""), revising=draft)
        if "as_draft" in request.POST:
            return Done("Saved as a draft. You can edit its notice or study it, and then submit it.", url_of(proposal))
        approvals.submit(user, proposal)
        return Done("Submitted for approval.", url_of(proposal))

    back = staff_url("schedule", division, key)
    block = FormBlock("", entered.form, "Submit for approval", cancel=back, tables=list(entered.tables.values()))
    block.other_submits = [("as_draft", "Save as a draft")]
    if base and base.effective:
        block.intro = f"These are the values from {base.effective}."
    title = "Declare" if issubclass(schedule, Declaration) else "Propose a change"
    crumbs = [Link("Parameters", staff_url("schedules")), Link(f"{division} {schedule.title}", back)]
    return form_page(request, Page(title, crumbs=crumbs), block, perform)


def _suggested_date(division: str, schedule: type[Schedule]) -> dt.date:
    """The first Business Day that leaves enough notice for any change, even one of method."""
    days = max(schedule.notice_days, 1 if "method" in schedule.model_fields else 0)
    earliest = changes.earliest_date(division, schedule, days)
    calendar = calendars()[division]
    return earliest if calendar.is_business_day(earliest) else calendar.shift(earliest, 1)


def _request_fields(schedule: type[Schedule], effective: dt.date, base: int) -> dict[str, forms.Field]:
    days = schedule.notice_days
    notice = f" A change to a published value needs {counted(days, 'Business Day')} of notice." if days else ""
    fields: dict[str, forms.Field] = {
        "effective": DateField(
            label="Effective", initial=effective, help_text=f"{effective} works if it is approved today.{notice}"
        ),
        "base": forms.IntegerField(widget=forms.HiddenInput, initial=base),
        "rationale": text_area("Rationale", "For the approver and the audit trail. It is never published."),
    }
    if schedule is GapRisk:
        fields["no_study"] = text_area(
            "Why no impact study of 12 months can be had",
            "Leave it blank if you will run one from the draft.",
            required=False,
        )
    return fields
