"""The form that asks to waive a share of a cycle's charge."""

import re
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.calls.admin.forms import GroundsForm
from charges.calls.cycle_waivers import service
from charges.calls.cycle_waivers.blocks import charged_blocks, standing_blocks
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, FormBlock, Link, Page
from margin_admin.pages.forms import DateField, Done, PercentField, bound, choice, form_page, user_of
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.site import staff_page
from parameters.admin.schedules import definition_of
from parameters.schedules.rules.declarations import LONGEST_WAIVER, Waiver, waivable_at

_NAMED, _ALL = "named", "all"


class CycleWaiverForm(GroundsForm):
    component = choice("Charge", [])
    share = PercentField(label="Share to waive (%)", max_digits=7, decimal_places=4, max_value=100)
    scope = choice("For", {_NAMED: "Named accounts, privately", _ALL: "All accounts, with a notice"})
    accounts = forms.CharField(
        required=False, max_length=20_000, help_text="Codes, with commas between. Ignored if it is for all."
    )
    effective = DateField(label="First day due", help_text="A close's requirement is due on the next Business Day.")
    until = DateField(label="Last day due", help_text=f"It lasts at most {LONGEST_WAIVER} days.")
    field_order = ["component", "share", "scope", "accounts", "effective", "until"]

    def __init__(self, *posted: Any, division: str, **options: Any) -> None:
        super().__init__(*posted, **options)
        self.fields["component"] = choice("Charge", {"": "Choose one"} | waivable_at(division))

    def clean(self) -> None:
        super().clean()
        named = [code for code in re.split(r"\s*[,;]\s*", self.cleaned_data.get("accounts", "")) if code]
        scope = self.cleaned_data.pop("scope", None)
        self.cleaned_data["accounts"] = [] if scope == _ALL else named
        if scope == _NAMED and not named:
            self.add_error("accounts", "Name an account, or choose all accounts.")


@staff_page("calls/waive/<str:division>/", "waive_charge", Power.ACT)
def waive_charge(request: HttpRequest, division: str) -> HttpResponse:
    """The form, filled in from the component's page that leads to it."""
    definition_of(division, Waiver.key)
    component = request.GET.get("component", "")
    day = service.first_day(division)
    initial = {"component": component, "accounts": request.GET.get("account", ""), "effective": day, "until": day}

    def perform(data: dict[str, Any]) -> Done:
        asked: dict[str, Any] = data | {"share": float(data["share"] / 100)}
        relief = service.request_waiver(user_of(request), division, **asked)
        return Done("It awaits two approvals, one of them a senior approver's.", url_of(relief.proposal))

    form = bound(request, CycleWaiverForm, division=division, initial=initial)
    intro = "Approval reruns the last cycle if it is due on these days, and lowers its calls."
    register = staff_url("register")
    block = FormBlock("", form, "Ask to waive", intro=intro, cancel=register)
    below: list[Block] = []
    if component in waivable_at(division):
        below = [*standing_blocks(division, component), *charged_blocks(division, component, [])]
    page = Page(f"Waive a charge at {division}", crumbs=[Link("Waiver register", register)])
    return form_page(request, page, block, perform, below)
