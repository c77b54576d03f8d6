"""Making and storing new calls, each with the lines that show how its amount came about."""

from decimal import Decimal
from functools import cache
from typing import Any

from charges.calls.ledger.cash import Cash
from charges.calls.ledger.cycle_calls import money_counted
from charges.calls.ledger.first_balances import has_balances
from charges.calls.ledger.loading import Ledger
from charges.calls.lifecycle.deadlines import Deadlines
from charges.calls.lifecycle.holds import accounts_with_suspects
from charges.calls.models import NOTHING, Call
from charges.calls.queries import total_owed
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from margin_admin.clock import now
from margin_admin.governance import audit
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import WORKER
from margin_admin.storage import bulk
from margin_admin.units import dollars

Key = tuple[str, str, str]  # account, participant, component


def new_call(run: Run, key: Key, basis: dict[str, Decimal], **particulars: Any) -> Call:
    """Returns an unsaved call for the sum of `basis`, whose lines the call's page shows."""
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
    """Saves new calls, with an audit event for each that is open."""
    bulk.insert(calls)
    audit.append(
        audit.event(
            by, "call.raised", call, reason, after={"owed": call.owed, "status": call.status, "due_at": call.due_at}
        )
        for call in calls
        if call.is_open
    )


class Issuer:
    """Calls what accounts are short of: for the `cycle` that has just run, or with none, between cycles."""

    def __init__(self, cycle: Run | None, cash_moved: bool) -> None:
        self._just_run = cycle
        self._cash_moved = cash_moved
        self._deadlines = Deadlines()
        # Each of these queries the store, so it is asked once and not for every account.
        self._last_cycle = cache(_last_cycle)
        self._suspect_accounts = cache(accounts_with_suspects)
        self._has_balances = cache(has_balances)

    def call_for(self, ledger: Ledger, earlier: list[Call]) -> Call | None:
        """Returns an unsaved call for what the account is short of, beyond its `earlier` calls for this cycle."""
        cash = ledger.cash
        cycle = ledger.cycle and self._last_cycle(ledger.cycle.division)
        if not cycle or not cash.cycle or cycle.as_of.stamp != cash.cycle.as_of:
            return None  # the last cycle was run too late to call anyone
        basis = _shortfall_basis(cash) | {"Less this cycle's open calls": -total_owed(earlier)}
        call = new_call(cycle, (ledger.account, "", ""), basis, requirement=dollars(cash.cycle.requirement))
        call.cause = Call.Cause.CYCLE if cycle == self._just_run else Call.Cause.SHORTFALL
        call.money_counted = money_counted(cash.steps, call.raised_at)
        call.hold_until = self._deadlines.end_of_hold(cycle.division)
        if not self._has_balances(cycle.division):
            call.status = Call.Status.REVIEW  # with no end
        elif ledger.account in self._suspect_accounts():
            call.status = Call.Status.REVIEW
            call.review_until = now()
        else:
            fell_after_the_cycle = self._cash_moved and cash.balance and cash.balance.at > cash.cycle.at
            self._deadlines.mark_sent(call, None if fell_after_the_cycle else cycle, now())
        return call


def _last_cycle(division: str) -> Run | None:
    return current(division=division, kind=CYCLE).first()


def _shortfall_basis(cash: Cash) -> dict[str, Decimal]:
    """Returns the lines of the test that asks most: of the deposit's value, or of its form."""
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
