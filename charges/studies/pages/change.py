from itertools import accumulate, pairwise
from typing import Any

from django import forms
from django.http import HttpRequest

from charges.engine.catalogue import LABELS
from charges.engine.inputs import CYCLE
from charges.runs.models import current
from charges.runs.pages.audience import Audience
from charges.studies.attribution import FLOOR, attribute
from margin_admin.errors import Fault, Refusal
from margin_admin.pages.blocks import Chart, Col, FormBlock, Note, Page, Table, Tiles, money
from margin_admin.pages.forms import asked_id, choice, refusal_blocks, user_of

_METHOD = (
    "One thing is changed at a time: the date and the history of earlier runs, then the positions, then prices, curves "
    "and baskets, then the parameters and entered charges. VaR from the clearing house's own model cannot be split: "
    "it counts as positions where only they changed, and otherwise as market. Minimums are not included."
)


def change_page(request: HttpRequest, key: int) -> Page:
    audience = Audience(user_of(request))
    later, scope = audience.run(key), audience.scope(request)
    page = Page("Why did it change?", crumbs=audience.crumbs(later, scope, whole=True), exportable=True)
    others = current(division=later.division, kind=CYCLE).exclude(pk=later.pk)
    earlier = (
        audience.run(asked_id(request, "since"))
        if request.GET.get("since")
        else others.filter(as_of__lt=later.as_of).first()
    )
    if not earlier:
        page.blocks.append(Note([f"There is no cycle before {later} to compare it with."]))
        page.exportable = False
        return page
    form = forms.Form(initial={"since": earlier.pk, **scope.query})
    form.fields["since"] = choice("Since", [(pk, as_of.label) for pk, as_of in others.values_list("pk", "as_of")[:600]])
    form.fields |= {name: forms.CharField(widget=forms.HiddenInput) for name in scope.query}
    page.blocks.append(FormBlock("", form, "Compare", method="get"))
    earlier, later = sorted((earlier, later), key=lambda run: (run.as_of, run.pk))
    try:
        changes = attribute(earlier, later, scope)
    except Refusal as refusal:
        # The engine's own words can name a confidential parameter, or what is held elsewhere.
        faults = refusal.faults if audience.is_staff else [Fault("The clearing house can tell you why.")]
        page.blocks += refusal_blocks(faults, "These two runs cannot be compared")
        return page

    total, labels = changes.pop("total"), LABELS | {FLOOR: "Floor at zero"}
    moves = {labels[name]: each.after - each.before for name, each in changes.items() if each.after != each.before}

    def waterfall(title: str, steps: dict[str, Any], x_label: str) -> Chart:
        return Chart(
            title,
            "waterfall",
            list(steps),
            {"Change": list(pairwise(accumulate(steps.values(), initial=total.before)))},
            x_label,
            empty="Nothing changed.",
            half=True,
        )

    columns: list[str | Col] = [
        "Component",
        *map(money, (earlier.as_of.label, *total.causes, later.as_of.label, "Change")),
    ]
    rows = [
        [labels[name], each.before, *each.causes.values(), each.after, each.after - each.before]
        for name, each in (changes | {"total": total}).items()
    ]
    page.blocks += [
        Tiles(
            "Summary",
            [
                (f"Total at {earlier.as_of.label}", total.before),
                *total.causes.items(),
                (f"Total at {later.as_of.label}", total.after),
            ],
        ),
        waterfall("By component", moves, "Component"),
        waterfall("By cause", total.causes, "Cause"),
        Table(
            f"{scope}: from one cycle to the other",
            columns,
            rows[:-1],
            "Nothing was charged in either.",
            _METHOD,
            rows[-1],
        ),
    ]
    return page
