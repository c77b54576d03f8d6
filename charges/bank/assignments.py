"""Assigning an entry that waits, and undoing a match or an assignment. Each needs a second person's approval."""

from typing import Any

from charges.bank import entries, loading
from charges.bank.matching.payouts import may_follow
from charges.bank.models import ASSIGNMENT, BankEntry
from charges.bank.plan import Plan
from charges.calls.models import Call, Movement
from charges.calls.movements.debits import awaiting_debit
from charges.feeds.store.book import current_book
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.units import Unit, show
from members.models import Account

UNDOING = "bank_undoing"
Status = BankEntry.Status
OUTCOMES = {
    Status.ASSIGNED.value: "An account's money",
    Status.NOT_MEMBERS.value: "Not members' money, such as a fee or interest",
    Status.IGNORED.value: "Not a separate entry: another is the same money",
}


@locked()
def request_assignment(
    by: User,
    entry: BankEntry,
    reason: str,
    status: str = Status.ASSIGNED,
    account: str | None = None,
    call: int | None = None,
    movement: int | None = None,
) -> Proposal:
    """Asks to say what a waiting entry was for. A debit that names no movement takes the account's of its amount."""
    require(by, Power.ACT)
    entry.refresh_from_db()
    account = account.strip().upper() if account else None
    if account and not movement and (fitting := _movement_that_fits(entry, account)):
        movement = fitting.pk
    outcome = f"to {account}" if status == Status.ASSIGNED else f"as {Status(status).label.lower()}"
    payload = {"status": status, "account": account, "call": call, "movement": movement}
    return _propose(by, ASSIGNMENT, entry, f"Assign {_named(entry)} {outcome}", reason, payload)


@locked()
def request_undoing(by: User, entry: BankEntry, reason: str) -> Proposal:
    """Asks to put an entry back in the queue, where it then stays until it is assigned."""
    require(by, Power.ACT)
    entry.refresh_from_db()
    return _propose(by, UNDOING, entry, f"Put {_named(entry)} back in the queue", reason, {"status": Status.WAITING})


def _named(entry: BankEntry) -> str:
    side = "credit" if entry.amount > 0 else "debit"
    return f"the {side} of {show(abs(entry.amount), Unit.DOLLARS)} ({entry.name_at_bank[:60]})"


def _propose(by: User, kind: str, entry: BankEntry, title: str, reason: str, payload: dict[str, Any]) -> Proposal:
    if pending := pending_for(entry):
        raise Conflict(f"Request {pending.pk} about this entry awaits a decision.")
    reverses_nothing = entry.reverses_nothing or bool(entry.original_id)
    payload |= {"entry": entry.pk, "amount": str(entry.amount), "reverses_nothing": reverses_nothing}
    return approvals.propose(by, kind, title, reason, payload)


def pending_for(entry: BankEntry) -> Proposal | None:
    """The request about this entry that can still be approved, if there is one."""
    pending = Proposal.objects.filter(kind__in=(ASSIGNMENT, UNDOING), status=Proposal.Status.PENDING)
    return pending.filter(payload__entry=entry.pk, basis=state_of(entry)).first()


def state_of(entry: BankEntry) -> str:
    """What must be the same at approval as when a request about the entry was made."""
    return f"{entry.status} {entry.amount} {entry.account_id} {entry.original_id} {entry.proposal_id}"


def entry_in(proposal: Proposal) -> BankEntry:
    """The entry that a request is about."""
    return BankEntry.objects.get(pk=proposal.payload["entry"])


def check_assignment(entry: BankEntry, asked: dict[str, Any]) -> None:
    """Refuses to assign an entry that does not wait, or to an account, call or movement that cannot take it."""
    if entry.status != Status.WAITING:
        raise Conflict(f"Only a waiting entry can be assigned. This one's status is: {entry.get_status_display()}.")
    account = asked["account"]
    if asked["status"] != Status.ASSIGNED:
        if account or asked["call"] or asked["movement"]:
            raise Refusal(Fault("Only an account's money has an account, a call or a movement.", column="account"))
        return
    if not account:
        raise Refusal(Fault("Say which account it belongs to.", column="account"))
    if not Account.objects.filter(pk=account).exists():
        raise Refusal(Fault("There is no such account.", column="account", value=account))
    if asked["call"]:
        _check_call(entry, account, asked["call"])
    if asked["movement"]:
        _check_movement(entry, account, asked["movement"])
    elif fitting := _movement_that_fits(entry, account):
        raise Conflict(f"{fitting} has since been approved for this amount. Ask again, so that it is not taken twice.")


def _check_call(entry: BankEntry, account: str, call: int) -> None:
    if entry.amount < 0:
        raise Refusal(Fault("A debit cannot pay a call.", column="call"))
    if not Call.objects.filter(pk=call, account=account).exclude(status=Call.Status.HISTORICAL).exists():
        raise Refusal(Fault(f"{account} has no call {call} to pay.", column="call"))


def _check_movement(entry: BankEntry, account: str, key: int) -> None:
    if entry.amount > 0:
        raise Refusal(Fault("Only a debit can pay a movement.", column="movement"))
    movement = next((each for each in awaiting_debit([account]) if each.pk == key), None)
    if not movement:
        raise Conflict(Fault(f"No movement {key} of {account} awaits a debit.", column="movement"))
    if movement.cash_out != -entry.amount:
        problem = f"{movement} pays out {show(movement.cash_out, Unit.DOLLARS)}, which is not the debit's amount."
        remedy = "Assign the debit to the account alone, and ask to cancel the movement."
        raise Conflict(Fault(problem, column="movement", remedy=remedy))


def _movement_that_fits(entry: BankEntry, account: str) -> Movement | None:
    wire = loading.wire_of(entry)
    for movement in awaiting_debit([account]):
        if movement.cash_out == -entry.amount and may_follow(wire, loading.payout_of(movement)):
            return movement
    return None


def can_be_undone(entry: BankEntry) -> bool:
    """Whether the entry has a match or an assignment of its own."""
    if entry.status == Status.MATCHED:
        return bool(entry.account_id or entry.original_id)
    return entry.status not in (Status.WAITING, Status.WITHDRAWN)


def check_undoing(entry: BankEntry) -> None:
    """Refuses to undo what has not been done."""
    if not can_be_undone(entry):
        raise Conflict(f"This entry has no match or assignment to undo. {entry.why}")


def decide(by: User, proposal: Proposal) -> None:
    """Puts an approved request's decision on its entry, and settles the accounts that this bears on."""
    (entry,) = loading.entries_where(pk=proposal.payload["entry"])
    plan = Plan(current_book().reference)
    plan.add([entry, *loading.waiting_for_other_entries()])
    entry.proposal = proposal
    entries.settle_moved(by, entries.update(by, plan, proposal.rationale))
