"""A sensitivity analysis in words and tables."""

from typing import Any

from charges.studies.backtests import rises
from charges.studies.sensitivity.steps import Move
from margin_admin.pages.blocks import Col, Table, money, number, percent
from margin_admin.units import Unit, cents, dollars, show

Figures = dict[str, Any]  # of one replay; or only its `problem`
Moved = list[tuple[Move, Figures]]
_NOTE = (
    "Each row replays the stored cycles with one parameter moved from its value when the analysis was requested. "
    "Every row is tested against the same losses. A row can show no change because VaR came from the var feed, "
    "because nobody holds what the parameter covers, or because the history is too short for the look-back or "
    "stress period."
)


def _computed(moved: Moved) -> Moved:
    return [(move, figures) for move, figures in moved if "problem" not in figures]


def _change(figures: Figures, in_force: Figures) -> float | None:
    return figures["requirement"] / in_force["requirement"] - 1 if in_force["requirement"] else None


def _coverage(figures: Figures) -> float | None:
    return 1 - figures["deficiencies"] / figures["known"] if figures["known"] else None


def _named(move: Move) -> str:
    return f"{move.parameter} ({move.step.lower()})"


def summary(in_force: Figures, moved: Moved, target: float) -> str:
    """A few sentences on which move changes margin most, and which lowers coverage most."""
    computed = _computed(moved)
    lines = []
    changing = [(move, change) for move, figures in computed if (change := _change(figures, in_force))]
    if changing:
        move, change = max(changing, key=lambda each: abs(each[1]))
        lines.append(f"Margin moves most with {_named(move)}: {change:+.1%}.")
    else:
        lines.append("No move changes margin.")
    worse = [each for each in computed if each[1]["deficiencies"] > in_force["deficiencies"]]
    if not in_force["known"]:
        lines.append("No loss of these days is known yet, so there is no coverage.")
    elif worse:
        move, figures = max(worse, key=lambda each: each[1]["deficiencies"])
        lines.append(
            f"Coverage is {_coverage(in_force):.2%}, and at worst {_coverage(figures):.2%}, with {_named(move)}."
        )
    else:
        lines.append(f"Coverage is {_coverage(in_force):.2%}, and no move lowers it.")
    below = [move for move, figures in computed if figures["known"] and (_coverage(figures) or 0) < target]
    if below:
        lines.append(
            f"It is below the target of {show(target, Unit.FRACTION)} in {len(below)} of {len(computed)} moves."
        )
    return "\n".join(lines)


def tables(in_force: Figures, moved: Moved) -> list[Table]:
    """A table of each move's figures, and another of any moves that could not be tried."""

    def cells(figures: Figures) -> list[Any]:
        requirement = dollars(cents(figures["requirement"]))
        return [requirement, _change(figures, in_force), figures["deficiencies"], _coverage(figures), figures["rise"]]

    columns: list[str | Col] = [
        "Parameter",
        "Move",
        "Value",
        money("Mean requirement"),
        percent("Change"),
        number("Deficiencies"),
        percent("Coverage"),
        percent(rises.LARGEST_RISE),
    ]
    rows = [["In force", None, None, *cells(in_force)]]
    rows += [[move.parameter, move.step, move.to, *cells(figures)] for move, figures in _computed(moved)]
    found = [Table("Sensitivity", columns, rows, note=f"Of {in_force['known']:,} known observations. {_NOTE}")]
    if left := [[move.parameter, move.step, move.to, each["problem"]] for move, each in moved if "problem" in each]:
        found.append(Table("Moves that could not be tried", ["Parameter", "Move", "Value", "Why"], left))
    return found
