"""What an account held against a cycle's requirement. It comes from the ledger, as that cycle's call did."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from django.db.models import Min

from charges.calls.ledger.facts import Cycle, IntradayCall, Revalued
from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.steps import Step
from charges.calls.models import NOTHING
from charges.engine.inputs import CYCLE
from charges.runs.models import Requirement, Run
from charges.runs.provisional.reading import floor_of
from margin_admin.clock import in_new_york
from margin_admin.pages.blocks import Col, money
from margin_admin.units import cents, dollars


@dataclass(frozen=True)
class Position:
    """One account at one cycle. With no deposit on record, only `required` is known."""

    required: Decimal
    deposit: Decimal | None = None
    set_aside: Decimal = NOTHING  # for approved returns and substitutions
    unshown: Decimal = NOTHING  # payments, less reversals, that the deposit did not show yet
    shortfall: Decimal | None = None

    @property
    def excess(self) -> Decimal | None:
        if self.deposit is None:
            return None
        if self.shortfall:  # perhaps only of cash
            return NOTHING
        return self.deposit - self.set_aside + self.unshown - self.required


class Adjustments:
    """The columns that lead from the deposit to what was held. One with nothing in it is left out."""

    def __init__(self, positions: Collection[Position]) -> None:
        self._has_set_aside = any(position.set_aside for position in positions)
        self._has_unshown = any(position.unshown for position in positions)
        self.columns: list[Col] = self._wanted(money("Less set aside"), money("Payments not yet shown"))

    def of(self, position: Position) -> list[Decimal]:
        return self._wanted(position.set_aside, position.unshown)

    def _wanted(self, set_aside: Any, unshown: Any) -> list[Any]:
        return [set_aside] * self._has_set_aside + [unshown] * self._has_unshown


def required_by(requirement: Requirement) -> Decimal:
    """What was required, with any floor. The requirement must come from `with_floors`."""
    floor = floor_of(requirement)
    return requirement.requirement + (floor.added_to(requirement.requirement) if floor else NOTHING)


def positions_at(cycles: Collection[Run], requirements: Sequence[Requirement]) -> dict[Requirement, Position]:
    """The position behind each of these cycles' requirements, when its cycle first ran."""
    if not requirements:
        return {}
    runs = {run.pk: run for run in cycles}
    since = in_new_york(min(run.date for run in cycles), dt.time.min)
    accounts = {requirement.account_id for requirement in requirements}
    steps = {ledger.account: ledger.cash.steps for ledger in ledgers(accounts, since, for_member=True)}
    sent = Run.objects.filter(kind=CYCLE, notifies=True, as_of__in={run.as_of for run in cycles})
    firsts = sent.exclude(finished_at=None).order_by().values_list("division", "as_of").annotate(Min("finished_at"))
    ran_at = {(division, as_of): at for division, as_of, at in firsts}
    found = {}
    for requirement in requirements:
        run = runs[requirement.run_id]
        at = ran_at.get((run.division, run.as_of))
        step = _step_at(steps[requirement.account_id], run, at) if at else None
        found[requirement] = _by_the_ledger(requirement, step) if step else _by_the_run(requirement)
    return found


def _step_at(steps: Sequence[Step], run: Run, ran_at: dt.datetime) -> Step | None:
    """Where the ledger stood as the cycle ran, which is a little after its own time."""
    found = None
    for step in steps:
        fact = step.fact
        if isinstance(fact, Cycle) and fact.as_of == run.as_of.stamp:
            found = step
        elif found and fact:
            is_later = fact.at > ran_at or (fact.at == ran_at and not isinstance(fact, Revalued))
            if is_later or isinstance(fact, Cycle):
                break
            if not isinstance(fact, IntradayCall):
                found = step
    return found if found and found.valued else None


def _by_the_ledger(requirement: Requirement, step: Step) -> Position:
    assert step.valued
    required = required_by(requirement)
    lacking = step.minimums.needed(cents(required)) - step.worth
    return Position(
        required=required,
        deposit=dollars(step.valued.worth.total + step.valued.set_aside),
        set_aside=dollars(step.valued.set_aside),
        unshown=dollars(step.worth.total - step.valued.worth.total),
        shortfall=dollars(lacking.above_zero.largest),
    )


def _by_the_run(requirement: Requirement) -> Position:
    """For a cycle that is not in the ledger, since it ran too late to call anyone."""
    required = required_by(requirement)
    if requirement.deposit is None:
        return Position(required)
    shortfall = max(requirement.shortfall or NOTHING, required - requirement.deposit)
    return Position(required, requirement.deposit, shortfall=shortfall)
