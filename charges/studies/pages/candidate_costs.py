"""The costs of a batch of candidate trades, for the page and its downloads."""

from decimal import Decimal
from typing import Any

from charges.engine.catalogue import LABELS, components_of
from charges.engine.inputs import CYCLE
from charges.engine.portfolio.repo_terms import end_in_words
from charges.feeds.suspects.finding import figure
from charges.studies.pages.candidates import Cost
from charges.studies.pages.what_if_answer import MINIMUM_OWED
from charges.studies.what_if.single import ASSUMES
from margin_admin.pages.blocks import WARN, Block, Col, Note, Table, Tiles, money, number
from margin_admin.tables.formats.grid import ROW
from margin_admin.units import dollars
from members.terms import portfolio_name

_SHOWN = 1000
_NOTHING = dollars(0)


def cost_blocks(costs: list[Cost], notes: list[str], whole: bool) -> list[Block]:
    """A summary and a table of the most expensive candidates; or if `whole`, of all, with each component's change."""
    changes = [_change(cost, "total") for cost in costs]
    tiles = [
        ("Candidates", f"{len(costs):,}"),
        ("Largest rise", max(_NOTHING, *changes)),
        ("Largest fall", abs(min(_NOTHING, *changes))),
    ]
    notes = list(dict.fromkeys([*notes, *(note for cost in costs for note in cost.answer.notes)]))
    shown = costs
    if not whole:
        shown = sorted(costs, key=lambda cost: -_change(cost, "total"))[:_SHOWN]
    warnings = [Note(notes, WARN)] if notes else []
    return [Tiles("Summary", tiles), *warnings, _table(costs, shown, whole), Note([ASSUMES])]


def _change(cost: Cost, component: str) -> Decimal:
    before, after = cost.answer.components.get(component, (_NOTHING, _NOTHING))
    return after - before


def _table(costs: list[Cost], shown: list[Cost], whole: bool) -> Table:
    runs = list(dict.fromkeys(cost.run for cost in costs))
    in_total = [name for run in runs for name, each in components_of(run.division, CYCLE).items() if each.in_total]
    changed = [name for name in dict.fromkeys(in_total) if any(name in cost.answer.components for cost in costs)]
    has_references = any(cost.candidate["reference"] for cost in costs)
    has_elsewhere = any(before != after for cost in costs for _, before, after in cost.answer.elsewhere)
    has_minimums = any(cost.answer.minimum for cost in costs)

    columns: list[str | Col] = [number("Row")]
    if has_references:
        columns.append("Reference")
    columns += ["Portfolio", "Trade", money("Total before"), money("Total after"), money("Change")]
    if whole:
        columns += [money(f"Change in {LABELS[name]}") for name in changed]
    else:
        columns.append("Mostly from")
    if has_elsewhere:
        columns.append(money("Change in MLA elsewhere"))
    if has_minimums:
        columns.append(money(MINIMUM_OWED))

    def cells(cost: Cost) -> list[Any]:
        asked = cost.candidate
        row = [asked[ROW]]
        if has_references:
            row.append(asked["reference"])
        row += [portfolio_name(asked["account"], asked["participant"]), _in_words(asked)]
        row += [*cost.answer.components["total"], _change(cost, "total")]
        if whole:
            row += [_change(cost, name) for name in changed]
        else:
            row.append(_largest_change(cost, changed))
        if has_elsewhere:
            row.append(sum((after - before for _, before, after in cost.answer.elsewhere), _NOTHING))
        if has_minimums:
            row.append(cost.answer.minimum)
        return row

    rows = [cells(cost) for cost in shown]
    note = "Each trade is tried alone, so the changes do not add up."
    if len(shown) < len(costs):
        note += f" Showing the {len(shown):,} most expensive of {len(costs):,}."
    if not whole:
        note += " To download them all, with the change in each charge, choose the file again below."
    return Table(f"Each trade's cost, from {' and '.join(map(str, runs))}", columns, rows, note=note)


def _largest_change(cost: Cost, components: list[str]) -> str | None:
    changed = [name for name in components if _change(cost, name)]
    return LABELS[max(changed, key=lambda name: abs(_change(cost, name)))] if changed else None


def _in_words(asked: dict[str, Any]) -> str:
    if asked["start_amount"] is not None:
        return f"Repo of {figure(asked['start_amount'])} {asked['collateral']}, {end_in_words(asked['end_date'])}"
    price = "" if asked["contract_price"] is None else f" at {figure(asked['contract_price'])}"
    quantity = asked["quantity"]
    if asked["replace"]:
        return f"Hold {figure(quantity)} {asked['security']}{price}"
    verb = "Sell" if quantity < 0 else "Buy"
    return f"{verb} {figure(abs(quantity))} {asked['security']}{price}"
