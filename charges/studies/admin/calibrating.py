"""The pages that start a calibration. Each form's docstring is shown on them."""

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


class _PercentField(FigureField):
    """A field that is typed in percent, and gives a fraction."""

    def __init__(self, label: str, initial: float) -> None:
        super().__init__(label=f"{label} (%)", initial=initial, min_value=0, max_value=100)

    def clean(self, value: Any) -> float:
        return float(super().clean(value) / 100)


class _CandidatesField(forms.CharField):
    """A field of several values to compare, each divided by `scale`."""

    def __init__(self, label: str, initial: str, scale: int) -> None:
        help_text = f"Up to {_MOST_CANDIDATES}, separated by commas. Each is a whole replay."
        super().__init__(label=label, initial=initial, help_text=help_text)
        self.each = FigureField()
        self.scale = Decimal(scale)

    def clean(self, value: Any) -> list[float]:
        parts = re.split(r"[,;\s]+", super().clean(value))
        found = sorted({float(self.each.clean(part) / self.scale) for part in parts if part})
        if not 1 <= len(found) <= _MOST_CANDIDATES:
            raise forms.ValidationError(f"Give from 1 to {_MOST_CANDIDATES} values.")
        return found


class _LongSpanForm(SpanForm):
    first = DateField(label="From", initial=lambda: today() - dt.timedelta(days=3653))


class _RepoForm(_LongSpanForm):
    """Percentiles of the moves in the repo_rates feed, with the coverage that they give."""

    percentile = _PercentField("Percentile for the rates", 99)
    spread_percentile = _PercentField("Percentile for the spread", 50)


class _FatTailForm(_LongSpanForm):
    """A Student's t fit to an index's returns, or to the portfolios' own results by tier."""

    index = forms.CharField(
        required=False, max_length=64, help_text="A security with closes, such as SPY. Blank fits the portfolios."
    )


class _FloorForm(_LongSpanForm):
    """A percentile of an index's yearly volatilities."""

    index = forms.CharField(max_length=64, help_text="A security with closes, such as SPY.")
    percentile = _PercentField("Percentile", 25)


class _GapRiskForm(SpanForm):
    """Candidate concentration thresholds: margin raised against deficiencies removed."""

    candidates = _CandidatesField("Thresholds (%)", "10, 20, 30", 100)


class _GapHaircutsForm(SpanForm):
    """Candidate haircuts on the largest name, with the second in proportion: margin against deficiencies."""

    candidates = _CandidatesField("First haircuts (%)", "5, 10, 15", 100)


class _BalancedFloorForm(SpanForm):
    """Candidate floors on the smaller side of a portfolio: margin raised against deficiencies removed."""

    candidates = _CandidatesField("Floors (%)", "1, 1.5, 3", 100)


class _MlaForm(SpanForm):
    """Candidate thresholds, each for every asset group: margin raised against deficiencies removed."""

    candidates = _CandidatesField("Thresholds", "0.2, 0.4, 0.6", 1)


_FORMS = {
    "repo": _RepoForm,
    "fat_tail": _FatTailForm,
    "floor": _FloorForm,
    "gap_risk": _GapRiskForm,
    "mla": _MlaForm,
    "gap_haircuts": _GapHaircutsForm,
    "balanced_floor": _BalancedFloorForm,
}


@staff_page("studies/calibrate/", "calibrations", Power.ACT)
def _calibrations(request: HttpRequest) -> HttpResponse:
    rows = [
        (Link(each.title, staff_url("calibrate", key)), list(each.divisions), _FORMS[key].__doc__)
        for key, each in CALIBRATIONS.items()
    ]
    note = "Each ends in a draft request with its evidence. None changes a parameter."
    table = Table("", ["Parameter", "Division", "From"], rows, note=note)
    return respond(request, Page("Calibrate", [table], crumbs=[Link("Studies", list_url("studies_study"))]))


@staff_page("studies/calibrate/<str:key>/", "calibrate", Power.ACT)
def _calibrate(request: HttpRequest, key: str) -> HttpResponse:
    if key not in CALIBRATIONS:
        raise Http404("There is no such calibration.")
    form = bound(request, _FORMS[key])
    form.fields = {"division": choice("Division", CALIBRATIONS[key].divisions)} | form.fields

    def perform(data: dict[str, Any]) -> Done:
        division, first, last = data.pop("division"), data.pop("first"), data.pop("last")
        return Done("", url_of(services.calibrate(user_of(request), key, division, first, last, options=data)))

    block = FormBlock("", form, "Start", intro=form.__doc__ or "", cancel=staff_url("calibrations"))
    return form_page(request, Page(CALIBRATIONS[key].title, crumbs=[Link("Calibrate", block.cancel)]), block, perform)
