"""New calls: their amounts, how those came about, and their deadlines."""

import datetime as dt
from decimal import Decimal
from functools import cache
from typing import Any

from charges.calls.ledger.cash import Cash
from charges.calls.ledger.loading import Ledger
from charges.calls.lifecycle.holds import doubted_accounts
from charges.calls.models import NOTHING, Call
from charges.calls.queries import total_owed
from charges.calls.rules import Waits
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from margin_admin.clock import in_new_york, now
from margin_admin.governance import audit
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import WORKER
from margin_admin.storage import bulk
from margin_admin.units import dollars
from parameters.calendars.closures import calendars
from parameters.schedules.rules.calls import Calls
from parameters.versions import timeline

Key = tuple[str, str, str]  # account, participant, component


def new_call(run: Run, key: Key, basis: dict[str, Decimal], **particulars: Any) -> Call:
    account, participant, component = key
    return Call(
        run=run,
        division=run.division,
        as_of=run.as_of,
        account_id=account,
        participant=participant,
        component=component,
        called=sum(basis.values(), NOTHING),
        basis=[[label, str(amount)] for label, amount in basis.items() if amount],
        **particulars,
    )


def store(calls: list[Call], by: Actor = WORKER, reason: str = "") -> None:
    bulk.insert(calls)
    audit.append(
        audit.event(
            by, "call.raised", call, reason, after={"owed": call.owed, "status": call.status, "due_at": call.due_at}
        )
        for call in calls
        if call.is_open
    )


def _last_cycle(division: str) -> Run | None:
    return current(division=division, kind=CYCLE).first()


def deadline_of(cycle: Run) -> dt.datetime:
    rules = timeline(division=cycle.division, schedule=Calls.key).on(cycle.division, cycle.date)[Calls]
    if cycle.as_of.is_close:
        return in_new_york(calendars()[cycle.division].shift(cycle.date, 1), rules.start_of_day_deadline)
    return in_new_york(cycle.date, rules.noon_deadline)


def _short_by(cash: Cash) -> dict[str, Decimal]:
    """The lines of the test that asks most."""
    assert cash.cycle
    lacking = cash.lacking
    if cash.short > cash.short_in_value:
        needed = cash.minimums.needed(cash.cycle.requirement)
        held = cash.worth
        if lacking.cash >= lacking.cash_and_treasuries:
            return {"The cash minimum": dollars(needed.cash), "Less the cash held": -dollars(held.cash)}
        return {
            "The minimum in cash and Treasuries": dollars(needed.cash_and_treasuries),
            "Less what is held in those": -dollars(held.cash_and_treasuries),
        }
    return {
        "Requirement": dollars(cash.cycle.requirement),
        "Intraday charges since": dollars(cash.required - cash.cycle.requirement),
        "Less what is held": -dollars(cash.held),
        "Less open intraday calls": -dollars(cash.coming_on_calls),
    }


class Issuer:
    """Calls what accounts are short of: for the `cycle` that has just run, or with none, between cycles."""

    def __init__(self, cycle: Run | None, cash_moved: bool) -> None:
        self._just_run = cycle
        self._cash_moved = cash_moved
        self._waits = Waits()
        self._last_cycle = cache(_last_cycle)
        self._fixed_deadline = cache(deadline_of)
        self._doubted = cache(doubted_accounts)

    def call_for(self, ledger: Ledger, earlier: list[Call]) -> Call | None:
        cash = ledger.cash
        cycle = ledger.cycle and self._last_cycle(ledger.cycle.division)
        if not cycle or not cash.cycle or cycle.as_of.stamp != cash.cycle.as_of:
            return None  # the last cycle was run too late to call anyone
        requirement = dollars(cash.cycle.requirement)
        basis = _short_by(cash) | {"Less this cycle's open calls": -total_owed(earlier)}
        is_the_cycles = cycle == self._just_run
        due_at = now() + self._waits.to_pay(cycle.division)
        has_fallen_since = self._cash_moved and cash.balance and cash.balance.at > cash.cycle.at
        has_fixed_deadline = not has_fallen_since and self._fixed_deadline(cycle) >= due_at
        call = new_call(
            cycle,
            (ledger.account, "", ""),
            basis,
            cause=Call.Cause.CYCLE if is_the_cycles else Call.Cause.SHORTFALL,
            requirement=requirement,
            hold_until=now() + self._waits.to_hold(cycle.division),
        )
        if ledger.account in self._doubted():
            call.status = Call.Status.REVIEW
            call.review_until = now()
            return call
        call.status = Call.Status.NOTIFIED
        call.notified_at = now()
        call.due_at = self._fixed_deadline(cycle) if has_fixed_deadline else due_at
        call.awaits_telling = not (is_the_cycles or has_fixed_deadline)
        return call
