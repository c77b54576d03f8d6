"""The page of the report on lateness, for the staff and in the portal."""

from dataclasses import replace
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.calls.lateness.blocks import late_calls_table, members_table
from charges.calls.lateness.report import by_member, usual_period
from charges.calls.models import Call
from charges.runs.pages.audience import Audience
from margin_admin.api.access import visible_to
from margin_admin.pages.blocks import Block, Button, Facts, FormBlock, Page
from margin_admin.pages.forms import DateField, choice, user_of
from margin_admin.pages.links import url_of
from margin_admin.pages.output.response import export, respond, with_query
from members.terms import DIVISIONS

_TITLE = "Lateness"


class _PeriodForm(forms.Form):
    since = DateField(label="Raised from")
    until = DateField(label="To")
    division = choice("Division", DIVISIONS, required=False, blank="All")
    member = forms.CharField(label="Member's code", required=False)

    def clean(self) -> dict[str, Any]:
        asked = self.cleaned_data
        if "since" in asked and "until" in asked and asked["until"] < asked["since"]:
            self.add_error("until", "The last day cannot be before the first.")
        return asked


def lateness_page(request: HttpRequest) -> HttpResponse:
    """Each member's record in a period, and the calls that were late. A member sees only its own."""
    audience = Audience(user_of(request))
    since, until = usual_period()
    form = _PeriodForm({"since": since, "until": until} | {key: text for key, text in request.GET.items() if text})
    if not audience.is_staff:
        del form.fields["member"]
    asking = FormBlock("", form, "Show", method="get")
    if not form.is_valid():
        return respond(request, Page(_TITLE, [asking]))

    asked = form.cleaned_data
    calls = visible_to(audience.user, Call.objects.all(), "account__member")
    if asked["division"]:
        calls = calls.filter(division=asked["division"])
    if asked.get("member"):
        calls = calls.filter(account__member=asked["member"].upper())
    records = by_member(calls, asked["since"], asked["until"])

    if audience.is_staff:
        members = members_table(records, lambda member: with_query(request, member=member, page=None))
        late = late_calls_table(records, url_of)
    else:
        members = replace(members_table(records), title="Your calls")
        late = late_calls_table(records, lambda call: audience.url("call", call.pk))
    if request.GET.get("export") == "csv" and request.GET.get("table") == "members":
        return export("Lateness by member", [members.sheet()], "csv")
    blocks: list[Block] = [asking, members, late]
    if "export" in request.GET:
        period = [("Raised from", asked["since"]), ("To", asked["until"]), ("Division", asked["division"] or "All")]
        blocks.append(Facts("This report", period))
    by_member_csv = Button("CSV by member", with_query(request, export="csv", table="members", page=None))
    return respond(request, Page(_TITLE, blocks, [by_member_csv], exportable=True))
