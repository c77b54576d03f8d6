"""The monthly parameter report."""

import datetime as dt
from typing import Any

from django import forms
from django.db.models import Q
from django.http import HttpRequest, HttpResponse

from charges.engine.dates import backtest_window
from charges.studies.backtests.margin import SUMMARY, observed
from charges.studies.models import Study
from margin_admin.clock import today
from margin_admin.pages.blocks import Block, Col, FormBlock, Link, Page, Table, number, percent
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS
from parameters.blocks import source_of
from parameters.reviews import standings
from parameters.schedules.base import Declaration
from parameters.schedules.display import entries
from parameters.schedules.timeline import Timeline
from parameters.versions import changes_made_by, timeline


class _MonthForm(forms.Form):
    month = forms.DateField(input_formats=["%Y-%m"], widget=forms.DateInput({"type": "month"}))


@staff_page("studies/parameter-report/", "parameter_report")
def _parameter_report(request: HttpRequest) -> HttpResponse:
    form = _MonthForm({"month": request.GET.get("month") or f"{today():%Y-%m}"})
    first = today().replace(day=1)
    if form.is_valid() and 1990 < form.cleaned_data["month"].year < 2200:
        first = form.cleaned_data["month"]
    following = (first + dt.timedelta(days=31)).replace(day=1)
    last = following - dt.timedelta(days=1)
    versions = timeline()
    changes = _changes(versions, first, last)
    columns: list[str | Col] = ["Effective", "Division", "Schedule", "Parameter", "Old", "New"]
    blocks: list[Block] = [
        FormBlock("", form, "Show", method="get"),
        _coverage(*backtest_window(following)),
        Table("Changes this month", columns, changes, "Nothing changed."),
        _every_parameter(versions, last, changes),
    ]
    analyses = _sensitivity(first, last)
    if not request.GET.get("export"):
        blocks.insert(2, analyses)
    elif analyses.rows:  # the other sheets keep their places
        blocks.append(analyses)
    return respond(request, Page(f"Parameter report for {first:%B %Y}", blocks, exportable=True))


def _coverage(first: dt.date, last: dt.date) -> Table:
    rows = []
    for division in DIVISIONS:
        summary = observed(division, first, last).select(**SUMMARY).row(0, named=True)
        rows.append([division, summary["known"], summary["deficiencies"], summary["coverage"]])
    columns: list[str | Col] = ["Division", number("Known observations"), number("Deficiencies"), percent("Coverage")]
    return Table("Coverage", columns, rows, note=f"From {first} to {last}.")


def _every_parameter(versions: Timeline, day: dt.date, changes: list[tuple[Any, ...]]) -> Table:
    reviews = standings(day)
    changed = {(division, title, label) for _, division, title, label, _, _ in changes}
    rows = []
    for division in DIVISIONS:
        for version in versions.on(division, day).versions:
            schedule = version.values
            if isinstance(schedule, Declaration):
                continue
            review = reviews[division, schedule.key]
            dates = [review.last, review.falls_due(day)]
            title = Link(schedule.title, staff_url("schedule", division, schedule.key))
            for entry in entries(schedule):
                if entry.value is not None and not isinstance(entry.value, tuple):
                    source = source_of(entry, division, schedule)
                    is_changed = (division, schedule.title, entry.label) in changed
                    rows.append([division, title, entry.label, entry.text, source, is_changed, *dates])
    about = ["Source", "Changed this month", "Last review", "Review due"]
    columns: list[str | Col] = ["Division", "Schedule", "Parameter", number("Value"), *about]
    return Table(f"Every parameter on {day}", columns, rows, paged=True)


def _sensitivity(first: dt.date, last: dt.date) -> Table:
    of_the_month = Q(last__range=(first, last)) | Q(requested_at__date__range=(first, last))
    studies = Study.objects.filter(of_the_month, kind=Study.Kind.SENSITIVITY).order_by("division", "-id")
    rows = [
        [Link(each.division, url_of(each)), each.first, each.last, each.get_status_display(), each.message]
        for each in studies
    ]
    empty = "No sensitivity analysis for this month. One runs automatically on the 8th of the following month."
    return Table("Sensitivity analyses", ["Division", "From", "To", "Status", "Result"], rows, empty)


def _changes(versions: Timeline, first: dt.date, last: dt.date) -> list[tuple[Any, ...]]:
    found = []
    for version in versions.versions:
        if first <= version.start <= last:
            about = (version.effective, version.division, version.values.title)
            found += [(*about, *change) for change in changes_made_by(version, versions)]
    return found
