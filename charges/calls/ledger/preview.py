"""What a change to the balances would do to calls, so that its approver can see it. Nothing is stored."""

import datetime as dt
from decimal import Decimal

import polars as pl

from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.settlements import ledgers_and_cycle_calls, settlements
from charges.calls.models import Call
from charges.feeds.book import Book
from margin_admin.clock import AsOf


def paid_under(book: Book, balances: pl.DataFrame, doubts: Doubts) -> dict[Call, Decimal]:
    """By call, how much less would be owed if the store had this book and these doubts. Negative is owed again."""
    since = AsOf(balances["as_of"].dt.date().sort()[0], dt.time.min).instant
    found, cycle_calls = ledgers_and_cycle_calls(set(balances["account"]), since, book=book, doubts=doubts)
    changes = {}
    for ledger in found:
        for call, settled in settlements(ledger, cycle_calls[ledger.account]).items():
            changes[call] = settled.paid + settled.unfounded - call.paid - call.unfounded
    return {call: amount for call, amount in changes.items() if amount}
