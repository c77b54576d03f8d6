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
from margin_admin.pages.blocks import Col, FormBlock, Link, Page, Table, number, percent
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS
from parameters.blocks import source_of
from parameters.reviews import standings
from parameters.schedules.base import Declaration
from parameters.schedules.display import differences, entries
from parameters.schedules.timeline import Timeline
from parameters.versions import timeline


class MonthForm(forms.Form):
    month = forms.DateField(input_formats=["%Y-%m"], widget=forms.DateInput({"type": "month"}))


@staff_page("studies/parameter-report/", "parameter_report")
def parameter_report(request: HttpRequest) -> HttpResponse:
    form = MonthForm({"month": request.GET.get("month") or f"{today():%Y-%m}"})
    first = (
        form.cleaned_data["month"]
        if form.is_valid() and 1990 < form.cleaned_data["month"].year < 2200
        else today().replace(day=1)
    )
    following = (first + dt.timedelta(days=31)).replace(day=1)
    last, versions, window = following - dt.timedelta(days=1), timeline(), backtest_window(following)
    changes, reviews = _changes(versions, first, last), standings(last)
    changed = {(division, title, label) for _, division, title, label, _, _ in changes}
    values: list[list[Any]] = []
    for division in DIVISIONS:
        for version in (v for v in versions.on(division, last).versions if not isinstance(v.values, Declaration)):
            schedule, review = version.values, reviews[division, version.values.key]
            title = Link(schedule.title, staff_url("schedule", division, schedule.key))
            values += [
                [
                    division,
                    title,
                    e.label,
                    e.text,
                    source_of(e, division, schedule),
                    (division, schedule.title, e.label) in changed,
                    review.last,
                    review.falls_due(last),
                ]
                for e in entries(schedule)
                if e.value is not None and not isinstance(e.value, tuple)
            ]
    coverage = [
        [
            d,
            *observed(d, *window)
            .select(SUMMARY["known"].alias("known"), **{k: SUMMARY[k] for k in ("deficiencies", "coverage")})
            .row(0),
        ]
        for d in DIVISIONS
    ]
    columns: list[str | Col] = [
        "Division",
        "Schedule",
        "Parameter",
        number("Value"),
        "Source",
        "Changed this month",
        "Last review",
        "Review due",
    ]
    blocks = [
        FormBlock("", form, "Show", method="get"),
        Table(
            "Coverage",
            ["Division", number("Known observations"), number("Deficiencies"), percent("Coverage")],
            coverage,
            note=f"From {window[0]} to {window[1]}.",
        ),
        Table(
            "Changes this month",
            ["Effective", "Division", "Schedule", "Parameter", "Old", "New"],
            changes,
            "Nothing changed.",
        ),
        Table(f"Every parameter on {last}", columns, values, paged=True),
    ]
    analyses = _sensitivity(first, last)
    if not request.GET.get("export"):
        blocks.insert(2, analyses)
    elif analyses.rows:  # the other sheets keep their places
        blocks.append(analyses)
    return respond(request, Page(f"Parameter report for {first:%B %Y}", blocks, exportable=True))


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
    for version in (version for version in versions.versions if first <= version.start <= last):
        new, old = version.values, None
        if not isinstance(new, Declaration):
            old = versions.on(version.division, version.start - dt.timedelta(days=1))[type(new)]
        found += [(version.effective, version.division, new.title, *change) for change in differences(old, new)]
    return found
