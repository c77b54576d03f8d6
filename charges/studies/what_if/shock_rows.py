"""Shocks as people write them: a factor and its move."""

from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from charges.engine.replays.shocks import Shock
from charges.engine.var.bonds import TENORS
from charges.feeds.models import Security
from margin_admin.errors import Fault, refuse_if
from members.terms import NSCC

CURVE, SHARES = "CURVE", "SHARES"
HELP = "Shock Curve or a tenor (such as 10 Yr) in basis points, and Shares or a single security in percent."
_TENORS = {tenor.upper(): tenor for tenor in TENORS}
_MOST_BPS, _MOST_PERCENT = 2000, 1000


def factors_at(division: str) -> list[str]:
    """The factors that can be shocked at the division, besides single securities."""
    return ["Shares", "Curve", *TENORS] if division == NSCC else ["Curve", *TENORS]


def _name(factor: str) -> str:
    return " ".join(factor.upper().split())


def in_its_own_unit(factor: str, move: Decimal, typed: str) -> dict[str, Any]:
    """A shock's row with its move in basis points for a yield, or percent for a price, whichever was typed."""
    unit = "bp" if _name(factor) in (CURVE, *_TENORS) else "%"
    if typed and typed.lower() != unit:
        move = move.scaleb(2 if unit == "bp" else -2)
    return {"factor": factor, "move": move, "unit": unit}


def shock_of(rows: Sequence[Mapping[str, Any]], division: str) -> Shock:
    """The shock that these rows of factor and move describe. All their faults are refused together."""
    names = [_name(row["factor"]) for row in rows]
    moves = {name: float(row["move"]) for name, row in zip(names, rows, strict=True)}
    of_the_curve = {name: move for name, move in moves.items() if name == CURVE or name in _TENORS}
    of_prices = {name: move for name, move in moves.items() if name not in of_the_curve}
    own = {name: move for name, move in of_prices.items() if name != SHARES}
    listed = set(Security.objects.filter(pk__in=own).values_list("pk", flat=True))

    problems = [f"{name} is shocked twice." for name, count in Counter(names).items() if count > 1]
    problems += [f"{name} is not a factor or a listed security. {HELP}" for name in own if name not in listed]
    if SHARES in moves and division != NSCC:
        problems.append(f"{division} clears no shares. Shock the curve, or a security.")
    for name, move in of_the_curve.items():
        if abs(move) > _MOST_BPS:
            problems.append(f"The shock to {name} must be at most {_MOST_BPS:,} basis points, up or down.")
    for name, move in of_prices.items():
        if not -100 <= move <= _MOST_PERCENT:
            problems.append(f"The shock to {name} must be between −100% and {_MOST_PERCENT:,}%.")
    refuse_if(Fault(problem, column="shocks") for problem in problems)

    tenors = {_TENORS[name]: move for name, move in of_the_curve.items() if name != CURVE}
    return Shock(moves.get(CURVE, 0), tenors, moves.get(SHARES, 0), own)
