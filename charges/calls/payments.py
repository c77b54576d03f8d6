"""Payment, by a rise in the deposit or on record. One dollar pays one call, oldest first."""

from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal

import polars as pl

from charges.calls import life
from charges.calls.models import NOTHING, Balance, Call, Payment
from margin_admin.clock import AsOf
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.units import Unit, cents, dollars, show


def on_deposit(division: str) -> dict[str, Decimal]:
    """Each account's latest deposit, with any recorded payments that it cannot yet include."""
    balances = {each.pk: each for each in Balance.objects.filter(account__division=division)}
    held = {account: each.deposit for account, each in balances.items() if each.deposit is not None}
    for account, amount, at in Payment.objects.filter(recorded=True, call__division=division).values_list(
        "call__account", "amount", "at"
    ):
        seen = balances[account].as_of if account in balances else None
        if not seen or at > seen.instant:
            held[account] = held.get(account, NOTHING) + amount
    return held


def measure_from(accounts: Collection[str], held: dict[str, Decimal]) -> None:
    """From now, it is a rise above what they hold that pays these accounts' calls."""
    balances = [Balance(account_id=account, spoken_for=held.get(account, NOTHING)) for account in accounts]
    Balance.objects.bulk_create(
        balances, batch_size=2000, update_conflicts=True, unique_fields=["account"], update_fields=["spoken_for"]
    )


def take_deposits(by: Actor, rows: pl.DataFrame) -> None:
    balances, owing = Balance.objects.in_bulk(), defaultdict(list)
    for call in life.open_calls():
        owing[call.account_id].append(call)
    changed = []
    for stamp, account, amount in rows.sort("as_of").unique("account", keep="last", maintain_order=True).iter_rows():
        balance, as_of = balances.get(account) or Balance(account_id=account), AsOf.of(stamp)
        if balance.as_of and as_of < balance.as_of:
            continue
        balance.as_of, balance.deposit = as_of, dollars(cents(amount))
        for call in owing[account]:
            if (paid := min(call.owed, balance.deposit - balance.spoken_for)) > 0:
                balance.spoken_for += paid
                _pay(by, call, paid, f"The deposit of {as_of.label}", recorded=False)
        changed.append(balance)
    Balance.objects.bulk_create(
        changed,
        batch_size=2000,
        update_conflicts=True,
        unique_fields=["account"],
        update_fields=["as_of", "deposit", "spoken_for"],
    )


@locked()
def report_payment(by: Actor, call: Call, amount: Decimal, reference: str) -> Proposal | None:
    """A system's word is taken. A person's needs a second person."""
    require(by, Power.ACT, Power.DELIVER)
    check_payment(call, amount)
    if isinstance(by, User) and not by.can(Power.DELIVER):
        payload = {"call": call.pk, "amount": str(amount), "reference": reference[:200]}
        return approvals.propose(
            by,
            life.PAYMENT,
            f"Payment of {show(amount, Unit.DOLLARS)} for call {call.pk} on {call.portfolio}",
            reference,
            payload,
            due_at=call.due_at,
        )
    record_payment(by, call, amount, reference)
    return None


def check_payment(call: Call, amount: Decimal) -> None:
    life.still_open(call)
    if not 0 < amount <= call.owed:
        raise Conflict(f"A payment must be above nothing and at most the {show(call.owed, Unit.DOLLARS)} that is owed.")


def record_payment(by: Actor, call: Call, amount: Decimal, reference: str) -> None:
    balance, _ = Balance.objects.get_or_create(account_id=call.account_id)
    balance.spoken_for += amount  # so that when the deposit shows these dollars, they pay nothing more
    balance.save()
    _pay(by, call, amount, reference, recorded=True)


def _pay(by: Actor, call: Call, amount: Decimal, reference: str, recorded: bool) -> None:
    Payment.objects.create(call=call, amount=amount, recorded=recorded, reference=reference[:200])
    life.reduce(by, call, "paid", amount, reference)
