"""The bank's files: the last Business Day's statement, with a wire that names no account, and today's wires."""

import datetime as dt
from decimal import Decimal

import polars as pl

from charges.bank.reconciliation.members_cash import cash_at_the_end_of, cash_reported
from charges.calls.models import Call
from charges.demo.data.collateral import PLEDGING
from charges.demo.data.controls import with_controls
from charges.feeds.sources import Source
from charges.feeds.store.book import current_book
from charges.feeds.store.originals import source_of_frame
from margin_admin.clock import AsOf, now, today
from members.models import Account
from members.terms import GSD
from parameters.calendars.closures import calendars

TOPPED_UP, TOP_UP = "M19-MBSD", 500_000
UNNAMED_PAYER, UNNAMED = "Sample Dealer 18", Decimal(750_000)
_HOUSE_ACCOUNT = "SAMPLE-CLEARING-FUND"


def _last_close() -> AsOf:
    return AsOf(calendars()[GSD].shift(today(), -1))


def closing_deposits() -> list[Source]:
    """The last close's deposits. One has been topped up, so that the statement has a matched wire."""
    close = _last_close()
    cash = cash_at_the_end_of(current_book(), close.day)
    cash[TOPPED_UP] += TOP_UP
    in_cash = Account.objects.filter(pk__in=cash).exclude(member__in=PLEDGING).values_list("pk", flat=True)
    rows = [(close.stamp, account, float(cash[account])) for account in in_cash]
    return with_controls(deposits=pl.DataFrame(rows, ["as_of", "account", "amount"], orient="row"))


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


def wires_for(calls: list[Call]) -> list[Source]:
    """A credit of what each call owes, booked now, that quotes its reference."""
    wires = [(f"SAMPLE-PAYMENT-{call.pk}", call.owed, call.reference, call.account.member.name) for call in calls]
    entries = pl.DataFrame(wires, ["bank_reference", "amount", "remittance", "counterparty"], orient="row")
    booked_at = AsOf.of(now().replace(microsecond=0)).stamp
    return [source_of_frame("bank", entries.with_columns(booked_at=booked_at, house_account=pl.lit(_HOUSE_ACCOUNT)))]
