"""The table that says why a balance, or a pledged security, counts for less than was reported."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from charges.calls.doubts.counting import balances_in_doubt
from charges.calls.doubts.explanations import par_and_cash
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.reported import striking_times
from charges.calls.ledger.standing import Standing
from charges.engine.arrays import texts
from charges.feeds.store.book import current_book
from charges.feeds.suspects.finding import Finding, figure
from charges.runs.models import latest_cycles
from charges.runs.suspects import findings_of, unsettled
from margin_admin.clock import now
from margin_admin.pages.blocks import Block, Table
from margin_admin.pages.links import link
from margin_admin.units import Unit, show
from members.models import Account

_NOTE = "It counts in full, from its own time, once it is confirmed. Recorded payments count meanwhile."
_Row = tuple[str, str, str, str, Finding]  # the account, what is in doubt, as reported, and as counted


def doubt_blocks(accounts: Sequence[Standing], for_staff: bool) -> list[Block]:
    """A table of what is in doubt in these accounts now, if anything is. Only staff see the suspect."""
    doubts = Doubts()
    found = [*_of_balances(accounts, doubts), *_of_prices(accounts, doubts)]
    if not found:
        return []
    columns = ["Account", "What is in doubt", "Reported", "Counted"]
    rows: list[list[Any]] = [list(each[:-1]) for each in found]
    if for_staff:
        columns.append("Suspect")
        feeds = {each[-1].feed for each in found}
        suspects = {each: suspect for suspect in unsettled().filter(feed__in=feeds) for each in findings_of(suspect)}
        for row, (*_, finding) in zip(rows, found, strict=True):
            row.append(link(suspects.get(finding)))
    return [Table("Money in doubt", [*columns], rows, note=_NOTE)]


def _of_balances(accounts: Sequence[Standing], doubts: Doubts) -> Iterator[_Row]:
    latest = {each.account: each.cash.balance.at for each in accounts if each.cash.balance}
    doubted = [each.account for each in accounts if each.cash.balance and each.cash.balance.is_doubted]
    doubted += [each.account for each in accounts if not each.cash.balance and each.account in doubts.by_account]
    for account, division in Account.objects.filter(pk__in=doubted).order_by("pk").values_list("pk", "division"):
        own = balances_in_doubt(current_book(), division, [account], striking_times(division), doubts).get(account, [])
        for each in [each for each in own if each.reported.at <= latest.get(account, now())][-1:]:
            words = each.reported.label
            if each.sound:
                words += f". The last sound balance is of {each.sound.label}"
            yield account, words, _size(par_and_cash(each.reported)), _size(par_and_cash(each.counted)), each.finding


def _size(amount: float) -> str:
    return show(round(Decimal(amount), 2), Unit.DOLLARS)


def _of_prices(accounts: Sequence[Standing], doubts: Doubts) -> Iterator[_Row]:
    pledged = {each.account: each.collateral.counted for each in accounts if each.collateral}
    if not pledged or not doubts.by_security:
        return
    book = current_book()
    for cycle in latest_cycles():
        own = [account for account in book.accounts(cycle.division) if account in pledged]
        names = sorted({name for account in own for name in pledged[account]} & doubts.by_security.keys())
        for quote in book.with_factors(book.latest("prices", cycle.as_of, texts(names)), cycle.as_of).to_dicts():
            name = quote["security"]
            for column, sound, finding in doubts.too_high(quote):
                for account in own:
                    if pledged[account].get(name):
                        yield account, f"The {column} of {name}", figure(quote[column]), figure(sound), finding
