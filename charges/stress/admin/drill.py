"""The page of a default drill: choosing who fails in which scenario, and the result as a PDF."""

from typing import Any

from django import forms
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.text import slugify

from charges.engine.stress.cover import LARGEST_MULTIPLE, Worst
from charges.stress import results
from charges.stress.admin.stress_tests import crumb
from charges.stress.drill import Drill
from charges.stress.models import StressTest
from margin_admin.pages.blocks import Button, FormBlock, Link, Page
from margin_admin.pages.forms import choice
from margin_admin.pages.links import staff_url, url_of
from margin_admin.pages.output import member_names
from margin_admin.pages.output.response import download, respond, with_query
from margin_admin.pages.site import staff_page


@staff_page("stress/stresstest/<int:key>/drill/", "drill")
def _drill(request: HttpRequest, key: int) -> HttpResponse:
    test = get_object_or_404(StressTest, pk=key)
    form = _form(test, request)
    others = [each for each in results.latest_tests() if each.run.division != test.run.division]
    page = Page(f"Default drill at {test.run}", [FormBlock("", form, "Run the drill", method="get")])
    page.buttons = [Button(f"At {each.run.division}", staff_url("drill", each.pk)) for each in others]
    page.crumbs = [crumb(), Link(str(test.run), url_of(test))]
    if not form.is_valid():
        return respond(request, page)
    drill = Drill.of(test, **form.cleaned_data)
    blocks = drill.blocks()
    if request.GET.get("export") == "pdf":
        from margin_admin.pages.output.pdf import pdf_bytes

        member_names.fill_in(blocks)
        content = pdf_bytes(settings.CLEARING_HOUSE_NAME, drill.title, blocks)
        return download(f"{slugify(f'default drill {test.run}')}.pdf", content, "pdf")
    page.blocks += blocks
    page.buttons.insert(0, Button("PDF", with_query(request, export="pdf"), primary=True))
    page.exportable = True
    return respond(request, page)


def _form(test: StressTest, request: HttpRequest) -> forms.Form:
    """The drill's form. It opens on the worst scenario, and the families that lose most in it."""
    covers = results.table(test, "covers")
    cover = results.rules_of(test).cover
    asked = request.GET.get("scenario", "")
    worst = Worst.of(covers.filter(scenario=asked), cover) or Worst.of(covers, cover)
    assert worst
    chosen = request.GET.getlist("families")
    is_submitted = "multiple" in request.GET
    if not chosen and not is_submitted:
        chosen = worst.families
    data: dict[str, Any] = {
        "scenario": asked or worst.scenario,
        "multiple": request.GET.get("multiple") or 1,
        "families": chosen,
    }
    families = results.table(test, "accounts")["family"].unique().sort()
    form = forms.Form(data)
    form.fields |= {
        "scenario": choice("Scenario", covers["scenario"].unique().sort()),
        "multiple": forms.FloatField(label="Multiple of the scenario", min_value=0.01, max_value=LARGEST_MULTIPLE),
        "families": forms.MultipleChoiceField(
            label="Families that default",
            choices=[(family, family) for family in families],
            widget=forms.CheckboxSelectMultiple({"class": "ma-ticks"}),
        ),
    }
    return form
