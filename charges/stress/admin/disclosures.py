"""Drawing up a quarter's disclosure, and those that have been put up for approval."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from charges.stress.disclosure import publishing
from charges.stress.disclosure.blocks import disclosure_blocks, staff_blocks
from charges.stress.disclosure.drafting import draw_up
from charges.stress.disclosure.public import file_of
from charges.stress.disclosure.quarter import Quarter
from charges.stress.disclosure.resources import CASH_PLACES
from charges.stress.models import Disclosure
from margin_admin.clock import today
from margin_admin.errors import Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import GOOD, Badge, Button, FormBlock, Link, Note, Page
from margin_admin.pages.forms import Done, ReasonForm, bound, choice, form_page, refusal_blocks, user_of
from margin_admin.pages.links import link, list_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.response import download, respond, with_query
from margin_admin.pages.records import RecordAdmin
from margin_admin.pages.site import staff_page


def _status(disclosure: Disclosure) -> Badge:
    return Badge("Published", GOOD) if disclosure.published_at else Badge(disclosure.proposal.get_status_display())


@admin.register(Disclosure)
class _DisclosureAdmin(RecordAdmin):
    columns = [
        Listed("Quarter", lambda each: each.quarter, order="quarter"),
        Listed("Status", _status),
        Listed("Request", lambda each: link(each.proposal, f"Request {each.proposal_id}")),
        Listed("Published", lambda each: each.published_at),
    ]
    filters = [Filter("status", choices={"published": "Published"}, conditions={"published": ~Q(published_at=None)})]
    search_fields = ["quarter"]
    empty = "No disclosures yet. Draw up a quarter to start one."

    def records(self, user: User) -> QuerySet[Disclosure]:
        return Disclosure.objects.select_related("proposal")

    def list_buttons(self, user: User) -> list[Button]:
        return [
            Button("Draw up a quarter", staff_url("draw_up"), primary=True),
            Button("Public page", reverse("disclosures:list")),
        ]

    def page(self, request: HttpRequest, disclosure: Disclosure) -> Page:
        return Page(str(disclosure), [self.facts(disclosure), *staff_blocks(disclosure)])


@staff_page("stress/disclosure/<int:key>/files/<str:name>", "disclosure_file")
def _file(request: HttpRequest, key: int, name: str) -> HttpResponse:
    return file_of(get_object_or_404(Disclosure, pk=key), name)


def _choices(request: HttpRequest) -> forms.Form:
    """The form that picks a quarter and where cash is held. It opens on the last quarter that has ended."""
    quarters = publishing.quarters_with_cycles()
    ended = [quarter for quarter in quarters if quarter.last < today()]
    usual = next(iter(ended or quarters), "")
    form = forms.Form({"quarter": str(usual)} | request.GET.dict())
    form.fields |= {
        "quarter": choice("Quarter", list(map(str, quarters))),
        "cash": choice("Where cash is held", CASH_PLACES, required=False, blank="Not stated"),
    }
    return form


@staff_page("stress/disclosure/draft/", "draw_up")
def _draw_up(request: HttpRequest) -> HttpResponse:
    choices = _choices(request)
    back = list_url("stress_disclosure")
    page = Page(
        "Draw up a disclosure", [FormBlock("", choices, "Show", method="get")], crumbs=[Link("Disclosures", back)]
    )
    if not choices.is_valid():
        if not choices.data["quarter"]:
            page.blocks = [Note(["No close has been run, so there is nothing to disclose."])]
        return respond(request, page)
    quarter, cash_place = Quarter.named(choices.cleaned_data["quarter"]), choices.cleaned_data["cash"]
    try:
        draft = draw_up(quarter, cash_place)
    except Refusal as refusal:
        page.blocks += refusal_blocks(refusal.faults, "The disclosure cannot be drawn up")
        return respond(request, page)
    contents = draft.contents()
    if name := request.GET.get("file"):
        if name not in contents:
            raise Http404("This disclosure has no such file.")
        return download(name, contents[name], name.rpartition(".")[2])
    if quarter.last >= today():
        page.blocks.append(Note([f"These are the figures so far. {quarter} can be published once it has ended."]))
    elif user_of(request).can(Power.ACT):
        url = staff_url("propose_disclosure", quarter=quarter, cash=cash_place)
        page.buttons = [Button(f"Ask to publish {quarter}", url, primary=True)]
    page.blocks += disclosure_blocks(contents, draft.notes, lambda name: with_query(request, file=name))
    return respond(request, page)


@staff_page("stress/disclosure/publish/", "propose_disclosure", Power.ACT)
def _propose(request: HttpRequest) -> HttpResponse:
    choices = _choices(request)
    if not choices.is_valid():
        raise Http404("There is nothing to disclose for that quarter.")
    quarter, cash_place = Quarter.named(choices.cleaned_data["quarter"]), choices.cleaned_data["cash"]

    def perform(data: dict[str, Any]) -> Done:
        disclosure = publishing.propose(user_of(request), quarter, cash_place, data["reason"])
        return Done("It is published when another person approves it.", url_of(disclosure.proposal))

    back = staff_url("draw_up", quarter=quarter, cash=cash_place)
    intro = "Submitting draws up the files again. They are published exactly as the approver sees them."
    block = FormBlock("", bound(request, ReasonForm), "Submit for approval", intro=intro, cancel=back)
    return form_page(request, Page(f"Publish {quarter}", crumbs=[Link("Draw up a disclosure", back)]), block, perform)
