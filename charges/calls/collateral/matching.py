"""Which approved changes a balance's movements show."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations
from typing import TypeVar

from charges.engine.deposits.collateral import CASH, Quantities

Change = TypeVar("Change", bound=Hashable)
_MOST_COMBINED = 8  # the oldest changes, of which every combination is tried


def outgoing(legs: Quantities) -> dict[str, float]:
    """The legs that leave the account, with their negative quantities."""
    return {name: quantity for name, quantity in legs.items() if quantity < 0}


def movements(before: Quantities, after: Quantities) -> dict[str, float]:
    """The change in each holding from one balance to the next."""
    return {name: round(after.get(name, 0) - before.get(name, 0), 6) for name in {*before, *after}}


def exactly_shown(pending: Mapping[Change, Quantities], moved: Quantities) -> Sequence[Change]:
    """The pending changes whose legs add up to just what has moved. A balance may net several, in any order."""
    oldest = list(pending)[:_MOST_COMBINED]
    groups = [tuple(pending), *(each for size in range(len(oldest), 0, -1) for each in combinations(oldest, size))]
    but_for_cash: Sequence[Change] = ()
    for group in groups:
        net = _net(pending[key] for key in group)
        unlike = {name for name, quantity in net.items() if quantity != moved.get(name, 0)}
        if not any(net.values()):
            continue
        if not unlike:
            return group
        # Cash also moves for other reasons, so cash that is to come in need not match.
        only_cash_differs = unlike == {CASH} and any(net[name] for name in net.keys() - unlike)
        if only_cash_differs and not but_for_cash:
            takes_cash = any(pending[key].get(CASH, 0) < 0 for key in group)
            if not takes_cash:
                but_for_cash = group
    return but_for_cash


def _net(changes: Iterable[Quantities]) -> dict[str, float]:
    net = Counter[str]()
    for legs in changes:
        net.update(legs)
    return {name: round(quantity, 6) for name, quantity in net.items()}


def net_off(legs: dict[str, float], moved: dict[str, float]) -> None:
    """Takes from each leg, and from the movements, what they have in common."""
    for name, quantity in legs.items():
        if quantity * moved.get(name, 0) > 0:
            common = min(quantity, moved[name], key=abs)
            legs[name] = round(quantity - common, 6)
            moved[name] -= common
