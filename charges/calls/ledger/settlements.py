"""What the ledgers say of each stored call: how much is paid, when, and how much was wrongly called."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection

from django.db.models import Q, Sum

from charges.calls.ledger.as_facts import key_of
from charges.calls.ledger.cycle_calls import judge
from charges.calls.ledger.facts import Fact, PaymentMade
from charges.calls.ledger.loading import Ledger, ledgers
from charges.calls.ledger.money.memory import Receipt, Sources
from charges.calls.ledger.starts import is_final, opening_at
from charges.calls.lifecycle.amounts import Settlement
from charges.calls.models import NOTHING, Call
from charges.calls.queries import FOR_A_CYCLE
from margin_admin.units import cents, dollars


def ledgers_and_cycle_calls(
    accounts: Collection[str],
    since: dt.datetime | None,
    with_overtaken: bool = False,
) -> tuple[list[Ledger], dict[str, list[Call]]]:
    """Each account's ledger, and its calls for the cycle's requirement; if asked, with those overtaken since."""
    wanted = Q(overtaken_at=None)
    if with_overtaken and since:
        wanted |= Q(overtaken_at__gte=since)
    found = Call.objects.filter(FOR_A_CYCLE, wanted, account__in=accounts).exclude(status=Call.Status.HISTORICAL)
    calls = defaultdict[str, list[Call]](list)
    for call in found.order_by("id"):
        calls[call.account_id].append(call)

    first_raised = {account: own[0].raised_at for account, own in calls.items()}
    worked_out = ledgers(accounts, since, first_raised=first_raised)
    for ledger in worked_out:
        calls[ledger.account] = [call for call in calls[ledger.account] if _can_change(call, ledger)]
    return worked_out, calls


def _can_change(call: Call, ledger: Ledger) -> bool:
    """False for a closed call whose cycle has been withdrawn, or that was closed before the ledger began."""
    if call.is_open:
        return True
    return bool(ledger.cycle and call.as_of <= ledger.cycle.as_of and not is_final(call, ledger.row))


def settlements(ledger: Ledger, cycle_calls: list[Call]) -> dict[Call, Settlement]:
    """What the ledger says of each of its intraday calls, and of these calls for a cycle."""
    cash = ledger.cash
    paid = cash.paid
    sources = cash.sources()
    found = {}
    for call in ledger.calls:
        key = key_of(call)
        found[call] = _settlement(ledger, call, paid[key], sources[key], 0, cash.paid_by.get(key))
    named = {payment.pk: payment.call_id for payment in ledger.payments}
    for each in judge(cycle_calls, cash.steps, named, _paid_at_the_opening(ledger, cycle_calls)):
        found[each.call] = _settlement(ledger, each.call, each.paid, each.sources, each.unfounded, each.paid_by)
    return found


def _settlement(
    ledger: Ledger, call: Call, paid: int, sources: Sources, unfounded: int, money: Receipt | Fact | None
) -> Settlement:
    is_recorded = isinstance(money, PaymentMade) or (isinstance(money, Receipt) and money.payment is not None)
    return Settlement(
        paid=dollars(paid),
        by_balances=dollars(sources.balances),
        by_payments=dollars(sources.payments),
        unfounded=dollars(unfounded),
        paid_at=money.at if money else None,
        reference=money.label if money else "An earlier payment",
        is_recorded=is_recorded,
        is_taken_back=key_of(call) in ledger.cash.memory.taken_back,
        is_reversed=ledger.cash.is_reversed(key_of(call)),
        has_collateral=bool(ledger.collateral and ledger.collateral.is_collateral),
    )


def _paid_at_the_opening(ledger: Ledger, calls: list[Call]) -> dict[int, int]:
    """What release 0.1.0 had found to be paid, on each of these calls that it raised."""
    opening = ledger.row.opening
    paid = {}
    for call in calls:
        if opening and call.pk <= opening["last_call"]:
            by_then = call.payments.filter(at__lte=opening_at(ledger.row))
            paid[call.pk] = cents(by_then.aggregate(total=Sum("amount"))["total"] or NOTHING)
    return paid
