"""The staff's calendar of closures and early closes, and the form that asks to change it."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from margin_admin.clock import today
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Button, FormBlock, Page, Table
from margin_admin.pages.forms import DateField, Done, TimeField, asked_id, bound, choice, form_page, text_area, user_of
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from parameters.calendars import closures
from parameters.calendars.business_days import MARKETS


class DayForm(forms.Form):
    market = choice("Calendar", MARKETS)
    day = DateField()
    hours = choice("It is", closures.HOURS)
    closes_at = TimeField(label="Closes at (New York)", required=False, help_text="For an early close.")
    name = forms.CharField(max_length=100, help_text="Published with the day.")
    rationale = text_area("Rationale")


@staff_page("parameters/calendar/", "calendar")
def calendar(request: HttpRequest) -> HttpResponse:
    """The page of a year's closures and early closes, in each market."""
    year = min(max(asked_id(request, "year") or today().year, 1990), 2100)
    blocks: list[Block] = []
    for market, title in MARKETS.items():
        own = closures.calendar_of(market)
        days = {each.day: each for each in own.special_days(year)}
        days |= {day: each for day, each in own.changes.items() if day.year == year}
        rows = [(day, days[day].name, closures.hours(days[day]), day in own.changes) for day in sorted(days)]
        blocks.append(Table(title, ["Day", "Name", "Hours", "Set by staff"], rows, half=True))
    buttons = [Button(str(other), staff_url("calendar", year=other)) for other in (year - 1, year + 1)]
    if user_of(request).can(Power.ACT):
        buttons.insert(0, Button("Add or remove a closure", staff_url("change_calendar"), primary=True))
    return respond(request, Page(f"Calendar for {year}", blocks, buttons, exportable=True))


@staff_page("parameters/calendar/change/", "change_calendar", Power.ACT)
def change_calendar(request: HttpRequest) -> HttpResponse:
    """The form that asks to close a day, close it early, or open it."""

    def perform(data: dict[str, Any]) -> Done:
        change = closures.special_day(data["day"], data["name"], data["hours"], data["closes_at"])
        proposal = closures.propose(user_of(request), data["market"], change, data["rationale"])
        return Done("The change awaits approval.", url_of(proposal))

    block = FormBlock("", bound(request, DayForm), "Submit for approval", cancel=staff_url("calendar"))
    return form_page(request, Page("Add or remove a closure"), block, perform)
