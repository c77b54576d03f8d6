"""The page that starts a sensitivity analysis."""

from typing import Any

from django.http import HttpRequest, HttpResponse

from charges.studies.admin.studies import SpanForm
from charges.studies.sensitivity import analysis
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page
from margin_admin.pages.forms import Done, bound, choice, form_page, user_of
from margin_admin.pages.links import list_url, url_of
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS

_INTRO = (
    "The analysis moves each model parameter down and up, replays the stored cycles for each move, and reports margin "
    "and coverage. It changes no live result. It also runs automatically on the 8th of each month."
)


@staff_page("studies/sensitivity/", "new_sensitivity", Power.ACT)
def _new_sensitivity(request: HttpRequest) -> HttpResponse:
    form = bound(request, SpanForm, initial={"first": analysis.last_span()[0]})
    form.fields = {"division": choice("Division", DIVISIONS)} | form.fields

    def perform(data: dict[str, Any]) -> Done:
        return Done("", url_of(analysis.analyse(user_of(request), data["division"], data["first"], data["last"])))

    block = FormBlock("", form, "Start", intro=_INTRO, cancel=list_url("studies_study"))
    return form_page(request, Page("Sensitivity analysis", crumbs=[Link("Studies", block.cancel)]), block, perform)
