"""What a change to the balances would do to calls, so that its approver can see it. Nothing is stored."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal

import polars as pl

from charges.calls.ledger.loading import key_of, ledgers
from charges.calls.models import NOTHING, Call
from charges.calls.queries import FOR_A_CYCLE
from charges.feeds.book import Book
from margin_admin.clock import AsOf
from margin_admin.units import dollars


def paid_under(book: Book, balances: pl.DataFrame) -> dict[Call, Decimal]:
    """By call, how much more would be paid if the store had this book. Negative is owed again."""
    since = AsOf(balances["as_of"].dt.date().sort()[0], dt.time.min).instant
    found = ledgers(set(balances["account"]), since, book=book)
    for_cycles = defaultdict[str, list[Call]](list)
    calls = Call.objects.filter(FOR_A_CYCLE, as_of__in={ledger.cycle.as_of for ledger in found if ledger.cycle})
    for call in calls.filter(status__in=[*Call.OPEN, Call.Status.PAID]).order_by("id"):
        for_cycles[call.account_id].append(call)
    changes: dict[Call, Decimal] = {}
    for ledger in found:
        changes |= {call: dollars(ledger.cash.paid[key_of(call)]) - call.paid for call in ledger.calls}
        own = [call for call in for_cycles[ledger.account] if ledger.cycle and call.as_of == ledger.cycle.as_of]
        more = sum((call.owed - call.excess for call in own), NOTHING) - max(dollars(ledger.cash.short), NOTHING)
        if more < 0:  # as in settling: the oldest is paid first, and the newest reopened first
            own.reverse()
        for call in own:
            changes[call] = max(min(more, call.owed), -call.paid)
            more -= changes[call]
    return {call: amount for call, amount in changes.items() if amount}
