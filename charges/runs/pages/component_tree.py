"""Components in the order of their sums: each part indented under what it goes into."""

from collections.abc import Iterator, Mapping
from typing import Any

from charges.engine.charge import Component
from charges.runs.explain.workings import names_in
from margin_admin.pages.blocks import Indented

_MODEL = ("simulated_var", "filtered_var", "parametric_var", "spread_risk", "bid_ask", "var_floor")
HOW_PARTS_COMBINE = (
    "The rows that are not indented add up to the total. Market VaR is not the sum of its parts: "
    "in each portfolio it is the higher model plus its spread, or the floor if that is more."
)


def in_order(components: Mapping[str, Component]) -> list[tuple[str, int]]:
    """Returns each component's name with its depth. Those that add to the total have 0."""
    found = [pair for name, each in components.items() if each.in_total for pair in _under(name, components, 0)]
    return list(dict(reversed(found)).items())[::-1]


def _under(name: str, components: Mapping[str, Component], depth: int) -> Iterator[tuple[str, int]]:
    yield name, depth
    formula = components[name].formula
    named = names_in(formula) if isinstance(formula, str) else []
    for part in _MODEL if name == "market_var" else named:
        if part in components and not components[part].in_total:
            yield from _under(part, components, depth + 1)


def indented(label: Any, depth: int) -> Any:
    """Returns a label, indented to its depth in the tree."""
    return Indented(label, depth) if depth else label
