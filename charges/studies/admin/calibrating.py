import datetime as dt
import re
from decimal import Decimal
from typing import Any

from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from charges.studies import services
from charges.studies.admin.studies import SpanForm
from charges.studies.calibrations import CALIBRATIONS
from margin_admin.clock import today
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page, Table
from margin_admin.pages.forms import DateField, Done, FigureField, bound, choice, form_page, user_of
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page

_MOST_CANDIDATES = 8


class Percent(FigureField):
    def __init__(self, label: str, initial: float) -> None:
        super().__init__(label=f"{label} (%)", initial=initial, min_value=0, max_value=100)

    def clean(self, value: Any) -> float:
        return float(super().clean(value) / 100)


class Candidates(forms.CharField):
    def __init__(self, label: str, initial: str, scale: int, most: int) -> None:
        super().__init__(
            label=label,
            initial=initial,
            help_text=f"Up to {_MOST_CANDIDATES}, separated by commas. Each is a whole replay.",
        )
        self.each, self.scale = FigureField(min_value=0, max_value=most), Decimal(scale)

    def clean(self, value: Any) -> list[float]:
        found = sorted(
            {float(self.each.clean(part) / self.scale) for part in re.split(r"[,;\s]+", super().clean(value)) if part}
        )
        if not 1 <= len(found) <= _MOST_CANDIDATES:
            raise forms.ValidationError(f"Give from 1 to {_MOST_CANDIDATES} values.")
        return found


class LongSpanForm(SpanForm):
    first = DateField(label="From", initial=lambda: today() - dt.timedelta(days=3653))


class RepoForm(LongSpanForm):
    """Percentiles of the moves in the repo_rates feed, with the coverage that they give."""

    percentile = Percent("Percentile for the rates", 99)
    spread_percentile = Percent("Percentile for the spread", 50)


class FatTailForm(LongSpanForm):
    """A Student's t fit to an index's returns, or to the portfolios' own results by tier."""

    index = forms.CharField(
        required=False, max_length=64, help_text="A security with closes, such as SPY. Blank fits the portfolios."
    )


class FloorForm(LongSpanForm):
    """A percentile of an index's yearly volatilities."""

    index = forms.CharField(max_length=64, help_text="A security with closes, such as SPY.")
    percentile = Percent("Percentile", 25)


class GapRiskForm(SpanForm):
    """Candidate concentration thresholds: margin raised against deficiencies removed."""

    candidates = Candidates("Thresholds (%)", "10, 20, 30", 100, 30)


class _GapHaircutsForm(SpanForm):
    """Candidate haircuts on the largest name, with the second in proportion: margin against deficiencies."""

    candidates = Candidates("First haircuts (%)", "5, 10, 15", 100, 100)


class _BalancedFloorForm(SpanForm):
    """Candidate floors on the smaller side of a portfolio: margin raised against deficiencies removed."""

    candidates = Candidates("Floors (%)", "1, 1.5, 3", 100, 100)


class MlaForm(SpanForm):
    """Candidate thresholds, each for every asset group: margin raised against deficiencies removed."""

    candidates = Candidates("Thresholds", "0.2, 0.4, 0.6", 1, 1000)


_FORMS = {
    "repo": RepoForm,
    "fat_tail": FatTailForm,
    "floor": FloorForm,
    "gap_risk": GapRiskForm,
    "mla": MlaForm,
    "gap_haircuts": _GapHaircutsForm,
    "balanced_floor": _BalancedFloorForm,
}


@staff_page("studies/calibrate/", "calibrations", Power.ACT)
def calibrations(request: HttpRequest) -> HttpResponse:
    rows = [
        (Link(each.title, staff_url("calibrate", key)), list(each.divisions), _FORMS[key].__doc__)
        for key, each in CALIBRATIONS.items()
    ]
    table = Table(
        "",
        ["Parameter", "Division", "From"],
        rows,
        note="Each ends in a draft proposal with its evidence. None changes a parameter.",
    )
    return respond(request, Page("Calibrate", [table], crumbs=[Link("Studies", list_url("studies_study"))]))


@staff_page("studies/calibrate/<str:key>/", "calibrate", Power.ACT)
def calibrate(request: HttpRequest, key: str) -> HttpResponse:
    if key not in CALIBRATIONS:
        raise Http404("There is no such calibration.")
    form = bound(request, _FORMS[key])
    form.fields = {"division": choice("Division", CALIBRATIONS[key].divisions)} | form.fields

    def perform(data: dict[str, Any]) -> Done:
        return Done(
            "",
            url_of(
                services.calibrate(
                    user_of(request), key, data.pop("division"), data.pop("first"), data.pop("last"), data
                )
            ),
        )

    block = FormBlock("", form, "Start", intro=form.__doc__ or "", cancel=staff_url("calibrations"))
    return form_page(request, Page(CALIBRATIONS[key].title, crumbs=[Link("Calibrate", block.cancel)]), block, perform)
