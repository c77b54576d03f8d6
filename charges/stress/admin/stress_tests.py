"""The latest stress tests at a glance, and every stored one."""

from typing import Any

from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST

from charges.engine.stress.cover import COVERS
from charges.runs.models import Run
from charges.stress import jobs, results
from charges.stress.models import StressTest, standing_tests
from charges.stress.pages.summary import FIGURE, RATIO_COLUMNS, breaking_point, ratio_cell, summary_blocks
from margin_admin.errors import Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.jobs.models import Job
from margin_admin.pages.blocks import BAD, BUSY, WARN, Badge, Button, Col, Link, Page, Table
from margin_admin.pages.forms import user_of
from margin_admin.pages.links import link, list_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.response import respond
from margin_admin.pages.records import RecordAdmin
from margin_admin.pages.sections import section
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS

_RATIOS = [(cover, measure) for cover in COVERS for measure in results.MEASURES]


def crumb() -> Link:
    """The breadcrumb that leads back to the latest stress tests."""
    return Link("Stress tests", staff_url("stress"))


@staff_page("stress/", "stress")
def _overview(request: HttpRequest) -> HttpResponse:
    tests = results.latest_tests()
    page = Page("Stress tests", [_latest(tests)], refresh=5 if jobs.of_the_latest_closes().exists() else 0)
    page.buttons = [Button("Scenarios", staff_url("scenarios")), Button("Earlier tests", list_url("stress_stresstest"))]
    if user_of(request).can(Power.ACT):
        page.buttons.append(Button("Test again", staff_url("test_again"), post=True))
    if tests:
        nearest = max(tests, key=_highest_ratio)
        page.blocks += summary_blocks(nearest)
        page.buttons.insert(0, Button("Default drill", staff_url("drill", nearest.pk), primary=True))
    return respond(request, page)


def _highest_ratio(test: StressTest) -> float:
    found = results.highest(test)
    return found[0].ratio if found else 0


def _latest(tests: list[StressTest]) -> Table:
    by_run = {test.run_id: test for test in tests}
    rows: list[Any] = []
    for run in results.latest_closes():
        test = by_run.get(run.pk)
        figures: list[Any] = [None] * (len(_RATIOS) + 1)
        if test:
            nearest = results.table(test, "breaking_points")["multiple"].drop_nulls().to_list()
            figures = [*(ratio_cell(test, *each) for each in _RATIOS), breaking_point(min(nearest, default=None))]
        rows.append([link(test, str(run)) or str(run), *figures, _state(run, test)])
    columns: list[str | Col] = ["Close", *RATIO_COLUMNS, Col("Nearest breaking point", FIGURE), "Tested"]
    note = (
        "Cover 1 is the largest family's loss beyond its margin, as a share of the other families' requirements and "
        "the corporate contribution. Cover 2 is the same for the two largest. "
        "A prefunded ratio counts only what is on deposit."
    )
    empty = "No stress tests yet. Each close is tested as soon as it is run."
    return Table("", columns, rows, empty, note if rows else "")


def _state(run: Run, test: StressTest | None) -> Any:
    job = Job.objects.filter(kind=jobs.STRESS, subject=run.pk).order_by("id").last()
    if job and job.status == Job.Status.FAILED:
        return [Badge("Failed", BAD), job.error]
    if job and job.status != Job.Status.DONE:
        return Badge("Under way", BUSY)
    return test.tested_at if test else Badge("Not yet", WARN)


@staff_page("stress/again/", "test_again", Power.ACT)
@require_POST
def _test_again(request: HttpRequest) -> HttpResponse:
    try:
        jobs.test_again(user_of(request))
        messages.success(request, "Stress tests are queued for the latest closes, and for any untested close.")
    except Refusal as refusal:
        messages.error(request, str(refusal))
    return redirect(staff_url("stress"))


def _listed_ratio(column: Col, cover: int, measure: str) -> Listed:
    return Listed(column.label, lambda test: ratio_cell(test, cover, measure), FIGURE)


@admin.register(StressTest)
class _TestAdmin(RecordAdmin):
    title = "Earlier tests"
    columns = [
        Listed("Close", lambda test: str(test.run), order="run__as_of"),
        *(_listed_ratio(column, *each) for column, each in zip(RATIO_COLUMNS, _RATIOS, strict=True)),
        Listed("Tested", lambda test: test.tested_at, order="tested_at"),
    ]
    filters = [Filter("division", lookup="run__division", choices={each: each for each in DIVISIONS})]
    search_fields = ["run__division"]
    dated_by = "run__date"
    empty = "No close has been tested."

    def records(self, user: User) -> QuerySet[StressTest]:
        return StressTest.objects.select_related("run")

    def page(self, request: HttpRequest, test: StressTest) -> Page:
        buttons = [
            Button("Default drill", staff_url("drill", test.pk), primary=True),
            Button("Open the run", url_of(test.run)),
        ]
        return Page(str(test), summary_blocks(test), buttons, exportable=True)


@section(Run)
def _of_a_run(user: User, run: Run, page: Page) -> None:
    if run.as_of.is_close and (test := standing_tests(run=run).first()):
        page.buttons.append(Button("Stress test", url_of(test)))
