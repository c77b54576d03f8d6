"""The one rule that says which movements a balance shows. Pure, and in whole cents of par or cash.

What has moved since the last balance is explained in four steps. Each takes what it explains, and leaves the rest.

1. Cash that the bank has debited has gone. So has a payment that it reversed, which is no movement.
2. Movements that equal what moved, alone or together, are complete. They need only have been asked for.
3. What is left counts towards the others, as a part. A fall counts only towards those that were approved by then.
4. A movement is complete, too, if the falls before its approval make up all that is missing.

Whatever remains is an ordinary rise or fall. So is a fall that equals a request which has never been approved: such
requests are matched too, last of all, only so that their falls are not taken for parts of other movements.
"""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Generic, TypeVar

from charges.calls.movements.wires import Wires
from charges.engine.deposits.collateral import CASH

Key = TypeVar("Key", bound=Hashable)
Amounts = Counter[str]  # by holding; what goes out is negative
_MOST_COMBINED = 6  # the oldest movements, of which every combination is tried


@dataclass(eq=False)
class Awaited(Generic[Key]):
    """A movement that has been asked for, and that no balance has completed."""

    key: Key
    left: Amounts  # what no balance has shown
    debited_at: dt.datetime | None = None
    is_approved: bool = False  # so far
    is_only_asked: bool = False  # it is still pending today, or was dropped
    unexplained: Amounts = field(default_factory=Counter)  # what else moved, between the asking and the approval
    is_deposit: bool = field(init=False)

    def __post_init__(self) -> None:
        self.is_deposit = not self.going

    @property
    def going(self) -> list[str]:
        return [name for name, amount in self.left.items() if amount < 0]

    @property
    def coming(self) -> list[str]:
        return [name for name, amount in self.left.items() if amount > 0]

    @property
    def is_complete(self) -> bool:
        """Whether all that it takes out has gone; or, of a deposit, whether all has come."""
        return not self.coming if self.is_deposit else not self.going


class Matcher(Generic[Key]):
    """Matches one account's balances, in order of time, to its movements."""

    def __init__(self) -> None:
        self.awaited: dict[Key, Awaited[Key]] = {}  # the oldest first
        self.shown_at: dict[Key, dt.datetime] = {}
        self.wires = Wires()

    def show(self, at: dt.datetime, moved: Amounts, value_of: Callable[[Amounts], int]) -> dict[Key, Amounts]:
        """Takes what a balance has moved. Returns its part of each movement that began to leave unapproved."""
        before = {each: each.left.copy() for each in self.awaited.values()}
        fell_earlier = {each: -each.unexplained for each in before}  # falls only: an earlier rise stays a rise
        rest = moved.copy()
        self._take_debits(at, rest)
        recalled = self.wires.take_recalled(at, -rest[CASH])
        rest[CASH] += recalled
        self._take_wholes(rest, self.wires.unshown)
        self._take_rises(rest, self.wires.unshown)
        self._take_falls(rest, value_of)
        made_up = self._take_falls_before_approval(rest)

        left_unapproved = {}
        paid_out = 0
        for each, part in before.items():
            if each in made_up:
                part.update(fell_earlier[each])
            paid_out += max(min(each.left[CASH], 0) - part[CASH], 0)
            if not each.is_complete:
                continue
            del self.awaited[each.key]
            if each.is_only_asked:
                continue
            self.shown_at[each.key] = at
            if not each.is_deposit and (each in made_up or not each.is_approved):
                left_unapproved[each.key] = part
        self.wires.take_rise(at, moved[CASH] + paid_out + recalled)
        return left_unapproved

    def show_debits(self, at: dt.datetime, moved: Amounts) -> None:
        """Takes out of what a suspect fall has moved only the cash that the bank has debited."""
        self._take_debits(at, moved)
        for each in [each for each in self.awaited.values() if each.is_complete]:
            del self.awaited[each.key]
            self.shown_at[each.key] = at

    def _open(self) -> list[Awaited[Key]]:
        incomplete = [each for each in self.awaited.values() if not each.is_complete]
        return sorted(incomplete, key=lambda each: each.is_only_asked)

    def _take_debits(self, at: dt.datetime, rest: Amounts) -> None:
        for each in self._open():
            if each.debited_at and each.debited_at < at and each.left[CASH] < 0:
                rest[CASH] -= each.left.pop(CASH)

    def _take_wholes(self, rest: Amounts, wired: int) -> None:
        while fits := list(_fits(self._open(), rest, wired)):
            best = max(fits, key=lambda fit: fit.rank)
            for name in best.explained:
                rest[name] = 0
            if CASH in best.explained:  # or the same payments would be netted again
                wired = 0
            for each in best.group:
                each.left.clear()

    def _take_rises(self, rest: Amounts, wired: int) -> None:
        """A recorded payment is new money, so it can be a deposit's cash but not a substitution's."""
        for each in sorted(self._open(), key=lambda each: (each.is_deposit, not each.is_approved)):
            for name in each.coming:
                kept_back = wired if name == CASH and not each.is_deposit else 0
                _tick_off(each, name, rest, min(each.left[name], max(rest[name] - kept_back, 0)))

    def _take_falls(self, rest: Amounts, value_of: Callable[[Amounts], int]) -> None:
        """A substitution whose replacement has not come is the last to have been paid."""
        if rest[CASH] < 0 and self._open():  # cash that was exchanged for securities has not left
            rest[CASH] = min(rest[CASH] + value_of(+rest), 0)
        for each in sorted(self._open(), key=lambda each: bool(each.coming)):
            if each.is_approved:
                for name in each.going:
                    _tick_off(each, name, rest, max(each.left[name], min(rest[name], 0)))

    def _take_falls_before_approval(self, rest: Amounts) -> list[Awaited[Key]]:
        leaving = [each for each in self._open() if not each.is_deposit]
        for each in leaving:
            if not each.is_approved:
                each.unexplained.update({name: rest[name] for name in each.going})
        made_up = []
        for each in sorted(leaving, key=lambda each: bool(each.coming)):
            fall = {name: each.left[name] for name in each.going}
            if all(each.unexplained[name] == amount for name, amount in fall.items()):
                made_up.append(each)
                each.left.clear()
                for other in leaving:  # no fall is two movements
                    other.unexplained.subtract({name: fall[name] for name in fall.keys() & other.unexplained.keys()})
        return made_up


def _tick_off(movement: Awaited[Key], name: str, rest: Amounts, amount: int) -> None:
    movement.left[name] -= amount
    rest[name] -= amount


@dataclass(frozen=True)
class _Fit(Generic[Key]):
    """Movements that add up to what has moved in the holdings that they name."""

    group: tuple[Awaited[Key], ...]
    explained: list[str]
    is_exact: bool

    @property
    def rank(self) -> tuple[bool, int, int, int, int]:
        """The best is exact, and explains the most holdings: by approved movements if it can, and by the fewest."""
        unapproved = sum(not each.is_approved for each in self.group)
        only_asked = sum(each.is_only_asked for each in self.group)
        return self.is_exact, len(self.explained), -only_asked, -unapproved, -len(self.group)


def _fits(awaited: list[Awaited[Key]], moved: Amounts, wired: int) -> Iterator[_Fit[Key]]:
    if not wired and not any(moved.values()):
        return
    # Before its approval, only a fall that can be seen is evidence of a movement.
    possible = [each for each in awaited if each.is_approved or all(moved[name] < 0 for name in each.going)]
    for group in _groups(possible):
        net = Amounts()
        for each in group:
            net.update({name: amount for name, amount in each.left.items() if amount})
        securities = [name for name in net if name != CASH]
        if any(net[name] != moved[name] for name in securities):
            continue
        explained = [name for name in securities if moved[name]]
        if CASH not in net or net[CASH] == moved[CASH] == 0:
            if explained:
                yield _Fit(group, explained, is_exact=True)
        elif moved[CASH] in (net[CASH], net[CASH] + wired):
            yield _Fit(group, [*explained, CASH], is_exact=True)
        elif explained and not any(each.is_deposit or CASH in each.going for each in group):
            yield _Fit(group, explained, is_exact=False)  # the bonds have gone, though their cash has not all come


def _groups(awaited: list[Awaited[Key]]) -> Iterator[tuple[Awaited[Key], ...]]:
    yield from combinations(awaited, 1)
    for size in range(2, _MOST_COMBINED + 1):
        yield from combinations(awaited[:_MOST_COMBINED], size)
    if len(awaited) > _MOST_COMBINED:
        yield tuple(awaited)
