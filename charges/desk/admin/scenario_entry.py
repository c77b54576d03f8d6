"""A scenario that staff type in. It becomes a small delivery, checked and approved like any other."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.desk.admin.entries import submit_typed_rows
from charges.engine.stress import shipped
from charges.feeds.checks.scenarios import plain_name
from charges.feeds.definitions import FEEDS
from charges.feeds.readers.typed_rows import source_of_rows
from charges.feeds.selection.scenarios import own_scenarios
from charges.feeds.store.book import current_book
from margin_admin.errors import Refusal
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page
from margin_admin.pages.forms import AmountField, Done, PercentField, bound, filled_rows, form_page, rows_of, text_area
from margin_admin.pages.links import staff_url
from margin_admin.pages.site import staff_page

_HELP = (
    "In bps: a tenor such as 10 Yr or real 10 Yr, repo, or a fixed-income asset group. "
    "In percent: shares, an NSCC asset group, or a security. What it does not name does not move."
)
_COLUMNS = ("factor", "bps", "percent")
_NEW_ROWS = 4


class _ScenarioForm(forms.Form):
    name = forms.CharField(label="Name", max_length=60, help_text="Members see it beside their own losses.")
    reason = text_area("Why it is extreme but plausible")


@staff_page("stress/scenarios/enter/", "enter_scenario", Power.ACT)
def _enter(request: HttpRequest) -> HttpResponse:
    known = {plain_name(each.name): each for each in (*shipped.hypothetical(), *own_scenarios(current_book()))}
    edited = known.get(plain_name(request.GET.get("scenario", "")))
    moves = [dict(zip(_COLUMNS, row, strict=True)) for row in edited.rows()] if edited else []
    fields = {
        "factor": forms.CharField(label="Factor", max_length=64),
        "bps": AmountField(label="Yield, in bps", required=False),
        "percent": PercentField(label="Price, in percent", required=False),
    }
    posted = request.POST if request.method == "POST" else None
    table = rows_of("moves", "What it moves", _HELP, fields, moves, posted, extra=1 if edited else _NEW_ROWS)

    def perform(data: dict[str, Any]) -> Done:
        same = known.get(plain_name(data["name"]))
        if same and same is not edited:
            raise Refusal(f"There is already a scenario {same.name}. Open it to change it, or choose another name.")
        if edited and not same and not data["as_a_copy"]:
            raise Refusal(
                f"{edited.name} cannot be renamed, since past stress tests go by its name. "
                "To keep it and add another, tick “Save as a copy”. To retire it, set its moves to 0."
            )
        if edited and same and data["as_a_copy"]:
            raise Refusal("Give the copy a name of its own.")
        if not same and plain_name(data["name"]) in (plain_name(window.name) for window in shipped.windows()):
            raise Refusal(f"{data['name']} is a historical scenario. Choose another name.")
        filled = filled_rows(table)
        if not filled:
            raise Refusal("Give at least one move.")
        name = same.name if same else data["name"]
        rows: list[Any] = [_as_delivered(name, row) for row in filled]
        return submit_typed_rows(request, [source_of_rows(FEEDS["scenarios"], rows)], data["reason"])

    back = staff_url("scenarios")
    form = bound(request, _ScenarioForm, initial={"name": edited.name if edited else ""})
    if edited:
        help_text = f"Under a new name. {edited.name} stays as it is."
        form.fields["as_a_copy"] = forms.BooleanField(label="Save as a copy", required=False, help_text=help_text)
        form.order_fields(["name", "as_a_copy"])
    intro = "Once a run exists, another person must approve this. The latest closes are then tested again."
    block = FormBlock("", form, "Submit", intro=intro, cancel=back, tables=[table])
    page = Page(f"Change {edited.name}" if edited else "New scenario", crumbs=[Link("Scenarios", back)])
    return form_page(request, page, block, perform)


def _as_delivered(name: str, row: dict[str, Any]) -> dict[str, Any]:
    percent = None if row["percent"] is None else f"{row['percent']}%"
    return {"scenario": name, "factor": row["factor"], "bps": row["bps"], "percent": percent}
