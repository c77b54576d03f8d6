"""Accounts that a close's balances left out. The older balance still counts, but nothing is paid out against it."""

import datetime as dt
from collections.abc import Collection

import polars as pl

from charges.calls.ledger.reported import load_balances, striking_times
from charges.calls.models import Balance
from charges.engine.inputs import CYCLE
from charges.feeds.book import Book
from charges.feeds.store.book import current_book
from charges.runs.models import current
from charges.runs.suspects import BALANCE_FEEDS
from margin_admin.clock import CLOSE, AsOf, now, today
from margin_admin.errors import listed
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Alert
from margin_admin.governance.roles import SCHEDULER
from margin_admin.pages.links import staff_url
from members.models import Account
from members.terms import DIVISIONS

_LOOK_BACK = dt.timedelta(days=31)  # each close that leaves the account out again starts this afresh
_ALERT_PREFIX = "left out "


def bar_to_returns(account: Account) -> str:
    """Says why nothing can be returned, if a close has left the account out since its last balance. Otherwise blank."""
    balance = Balance.objects.filter(account=account).values_list("as_of", flat=True).first()
    if not balance:
        return ""
    first_day = max(balance.day, today() - _LOOK_BACK)
    close = _left_out(current_book(), account.division, [account.pk], first_day).get(account.pk)
    if not close:
        return ""
    return f"The balances of {close.label} left out {account.pk}, so nothing can be returned until it has a newer one."


def _left_out(book: Book, division: str, accounts: Collection[str], first_day: dt.date) -> dict[str, AsOf]:
    """The last close since that day that has left out each of these accounts, from the feed of its latest balance."""
    struck_at = striking_times(division)
    closes = {}
    for feed in BALANCE_FEEDS:
        rows = book.between(feed, AsOf(first_day), AsOf(today()))
        rows = rows.filter(
            pl.col("as_of").dt.time() == CLOSE, pl.col("account").is_in(book.accounts(division).implode())
        )
        times = map(AsOf.of, rows["as_of"].unique())
        closes[feed] = max((close for close in times if struck_at(close) <= now()), default=None)
    if not any(closes.values()):
        return {}
    found = {}
    for account, own in load_balances(book, list(accounts), first_day, struck_at).items():
        for _, latest in own[-1:]:
            close = closes["collateral" if latest.is_collateral else "deposits"]
            if close and latest.at < struck_at(close):
                found[account] = close
    return found


def alert_left_out() -> None:
    """Tells the staff, once, whom the balances of each division's last close left out. The alert clears itself."""
    messages = dict(filter(None, map(_alert_of, DIVISIONS)))
    on_record = Alert.objects.filter(key__startswith=_ALERT_PREFIX)
    new = messages.keys() - set(on_record.filter(key__in=messages).values_list("key", flat=True))
    outdated = [each for each in on_record.filter(cleared_at=None) if each.message != messages.get(each.key)]
    if not new and not outdated:
        return
    with locked():
        alerts.clear(SCHEDULER, [each for each in outdated if each.key not in messages], "It is no longer so.")
        for key, message in messages.items():
            alerts.reword(key, message)
            alerts.alert(key, alerts.Level.WARNING, message, staff_url("collateral"), once=True)


def _alert_of(division: str) -> tuple[str, str] | None:
    """The key and the message of the division's alert, if it needs one."""
    cycles = current(division=division, kind=CYCLE, notifies=True).values_list("as_of", flat=True)
    close = next((as_of for as_of in cycles[:2] if as_of.is_close), None)
    if not close:
        return None
    older = Balance.objects.filter(account__division=division, as_of__lt=close, deposit__gt=0)
    accounts = list(older.exclude(account__end__lt=close.day).values_list("pk", flat=True))
    left_out = _left_out(current_book(), division, accounts, close.day) if accounts else {}
    if not left_out:
        return None
    message = (
        f"The balances of {division} {close.label} leave out {listed(sorted(left_out))}. "
        "An older balance still counts, but nothing can be returned against it. Send a newer one."
    )
    return f"{_ALERT_PREFIX}{division} {close}", message
