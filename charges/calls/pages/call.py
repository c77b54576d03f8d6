"""A call as an analyst or an approver must see it."""

from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from charges.calls.lateness.blocks import lateness_rows
from charges.calls.ledger.provisional_calls import floors_under
from charges.calls.lifecycle.holds import with_holds
from charges.calls.lifecycle.spans import MARK_TO_MARKET
from charges.calls.models import Call
from charges.calls.pages.movers import movers_table
from charges.calls.queries import AWAITS_BALANCES
from charges.calls.relief.waivers import last_cycle_before
from charges.runs.explain.workings import Portfolio
from charges.runs.models import Run, current
from charges.runs.pages.portfolio import parameter_breaks
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    GOOD,
    PLAIN,
    WARN,
    Badge,
    Block,
    Facts,
    Formula,
    Link,
    Note,
    Table,
    money,
    time_left,
)
from margin_admin.pages.links import account_link, link, member_link, security_link, staff_url

_TONES = {"review": BUSY, "notified": WARN, "paid": GOOD, "waived": GOOD}


def status_badge(call: Call) -> Badge:
    """A call's status as a badge, or "Overdue"."""
    if call.is_overdue:
        return Badge("Overdue", BAD)
    return Badge(call.get_status_display(), _TONES.get(call.status, PLAIN))


def form_badge(call: Call) -> Badge | None:
    """A badge for a call that must be met in cash, or in cash or Treasuries."""
    if not call.required_form:
        return None
    return Badge("Needs cash" if call.in_cash else "Needs cash or Treasuries", WARN)


def deadline(call: Call) -> Any:
    """A call's deadline, or words to say that it has none until the member is told."""
    return "Set when the member is told" if call.is_open and call.awaits_telling else call.due_at


def countdown_badge(call: Call) -> Badge | None:
    """The time left to pay; or for a call in review, until it is sent."""
    if not call.is_open:
        return None
    if call.status != Call.Status.REVIEW:
        return Badge("Not told yet", WARN) if call.awaits_telling else time_left(call.due_at)
    if call.awaits_balances:
        return Badge("Waits for balances", WARN)
    if not hasattr(call, "is_held"):  # a list has asked for all of its calls at once
        call = with_holds(Call.objects.all()).get(pk=call.pk)
    left = time_left(call.hold_until if call.is_held else call.review_until)
    if left is None or left.tone == BAD:
        return Badge("About to be sent", BUSY)
    span = left.value.removesuffix(" left")
    return Badge(f"On hold for {span}" if call.is_held else f"Goes out in {span}", BUSY)


def no_balance_notes(calls: QuerySet[Call]) -> list[Block]:
    """A note that says why, if any of these calls waits for its division's first balance."""
    divisions = sorted(calls.filter(AWAITS_BALANCES).order_by().values_list("division", flat=True).distinct())
    if not divisions:
        return []
    lines = [
        f"No account at {' or '.join(divisions)} has a balance on record, so a cycle calls each whole requirement.",
        "Send deposits or collateral: the calls then fall to what is owed, and go out. "
        "If members really hold nothing, release the calls yourself.",
    ]
    return [Note(lines, WARN, "Calls are not being sent")]


def provisional_note(call: Call) -> list[Block]:
    """A note that says why, if the call is open and what it asks for is provisional."""
    return [Note([floor.words], WARN) for floor in floors_under([call]).values()]


def amount_rows(call: Call, for_staff: bool) -> list[tuple[str, Any]]:
    """The rows that lead from what was called to what is owed."""
    changes = [("Relieved", call.relieved), ("Lowered", call.lowered), ("Paid", call.paid)]
    if for_staff:
        changes.append(("Too high after a correction", call.excess))
    rows: list[tuple[str, Any]] = [("Called", call.called)]
    rows += [(label, amount) for label, amount in changes if amount]
    rows.append(("Owed", call.owed))
    if call.required_form:
        rows.append(("To be met", call.required_form))
    return rows


def call_facts(call: Call) -> Facts:
    """A call's main facts, for the staff."""
    figures = staff_url(
        "figures", call.run_id, account=call.account_id, participant=call.participant, component=call.component
    )
    rows: list[tuple[str, Any]] = [
        ("Call", link(call)),
        ("Member", member_link(call.account.member_id)),
        ("Account", account_link(call.account_id)),
        ("For", Link(f"{call.label}, {call.as_of.label}", figures)),
        ("Status", status_badge(call)),
        *amount_rows(call, for_staff=True),
        ("Time left", countdown_badge(call)),
    ]
    if call.awaits_balances:
        rows.append(("On hold until", "A balance arrives, or a person releases it"))
    elif call.status == Call.Status.REVIEW:
        rows.append(("On hold until, at the latest", call.hold_until))
    else:
        rows += [("Deadline", deadline(call)), *lateness_rows(call)]
    optional = [
        ("Reference to quote", call.reference),
        ("Told", call.told_at),
        ("Acknowledged", call.acknowledged_at),
        ("Participant", member_link(call.participant)),
        ("Caused by", security_link(call.security)),
        ("Owner", call.owner and str(call.owner)),
    ]
    rows += [pair for pair in optional if pair[1]]
    rows.append(("Cash", Link("The ledger", staff_url("ledger", account=call.account_id))))
    return Facts("The call", rows)


def basis_table(call: Call) -> Table:
    """The items that add up to the amount called."""
    return Table(
        "How the amount is calculated",
        ["Item", money("Amount")],
        [(label, Decimal(amount)) for label, amount in call.basis],
        total=["Called", call.called],
        half=True,
    )


def grounds_blocks(call: Call) -> list[Block]:
    """Why a call was made: its basis, or for an intraday call its tests and the positions that moved most."""
    if not call.is_intraday or not last_cycle_before(call.division, call.as_of):
        return [basis_table(call)]
    blocks: list[Block] = []
    rerun = current(division=call.division, as_of=call.as_of, kind=call.run.kind).first()
    if call.run.status != Run.Status.SUCCEEDED and rerun:
        blocks.append(Facts("Corrected", [("Its check has been run again", link(rerun))]))
    if len(call.basis) > 1 or call.cause == Call.Cause.STAFF:
        blocks.append(basis_table(call))
    portfolio = Portfolio(call.run, call.account_id, call.participant, for_staff=True)
    tests: Block = parameter_breaks(portfolio)
    if call.component != MARK_TO_MARKET:
        tests = Formula(call.label, portfolio.formula(call.component), portfolio.method(call.component))
    return [*blocks, tests, movers_table(call, portfolio)]
