"""The bank's statement of the last Business Day: a wire for each rise in cash, and one that names no account."""

import datetime as dt
from decimal import Decimal

import polars as pl

from charges.bank.reconciliation.members_cash import cash_at_the_end_of, cash_reported
from charges.demo.data.controls import with_controls
from charges.feeds.sources import Source
from charges.feeds.store.book import current_book
from charges.feeds.store.originals import source_of_frame
from margin_admin.clock import AsOf, today
from members.models import Account
from members.terms import GSD
from parameters.calendars.closures import calendars

TOPPED_UP, TOP_UP = "M19-MBSD", 500_000
UNNAMED_PAYER, UNNAMED = "Sample Dealer 18", Decimal(750_000)
_HOUSE_ACCOUNT = "SAMPLE-CLEARING-FUND"


def _last_close() -> AsOf:
    return AsOf(calendars()[GSD].shift(today(), -1))


def top_up() -> list[Source]:
    """A rise in one account's deposit, so that the statement has a matched wire whoever else has paid."""
    close = _last_close()
    amount = cash_at_the_end_of(current_book(), close.day)[TOPPED_UP] + TOP_UP
    return with_controls(deposits=pl.DataFrame({"as_of": [close.stamp], "account": TOPPED_UP, "amount": float(amount)}))


def statement() -> list[Source]:
    """The day's entries and balances. They agree with the members' cash, but for the wire that names no account."""
    close = _last_close()
    book = current_book()
    before = cash_at_the_end_of(book, close.day - dt.timedelta(days=1))
    names = dict(Account.objects.values_list("pk", "member__name"))
    wires = [(UNNAMED, "Margin", UNNAMED_PAYER)]
    for account, cash in sorted(cash_reported(book, close.day, close.instant).items()):
        if rise := cash - before.get(account, 0):
            wires.append((rise, f"Margin for {account}", names[account]))
    entries = pl.DataFrame(wires, ["amount", "remittance", "counterparty"], orient="row").with_columns(
        booked_at=dt.datetime.combine(close.day, dt.time(11, 30)),
        bank_reference=pl.format("SAMPLE-WIRE-{}", pl.int_range(1, pl.len() + 1)),
        house_account=pl.lit(_HOUSE_ACCOUNT),
    )
    opening = sum(before.values())
    closing = opening + sum(amount for amount, *_ in wires)
    balances = {"closed_at": [close.stamp], "house_account": _HOUSE_ACCOUNT, "opening": opening, "closing": closing}
    return [source_of_frame("bank", entries), source_of_frame("bank_statements", pl.DataFrame(balances))]
