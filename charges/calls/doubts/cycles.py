"""What is in doubt at a cycle, so that the deposit stored with it is the one that its calls rest on."""

from functools import cached_property

from charges.calls.doubts.counting import InDoubt, balances_in_doubt
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.reported import load_balances, striking_times
from charges.engine.arrays import texts
from charges.feeds.store.book import current_book
from charges.runs.store.doubted import CountedBalance, Doubted
from margin_admin.clock import AsOf
from margin_admin.errors import listed


class CycleDoubts:
    """The money in doubt at any of one division's cycles, as the store's suspects stand now."""

    def __init__(self, division: str) -> None:
        self._division = division
        self._book = current_book()  # not the run's own, whose manifest lists each file that is opened
        self._doubts = Doubts()

    def at(self, cycle: AsOf) -> Doubted:
        found = Doubted()
        if balances := self._balances_at(cycle):
            found["balances"] = balances
        if quotes := self._quotes_at(cycle):
            found["quotes"] = quotes
        return found

    @cached_property
    def _in_doubt(self) -> dict[str, list[InDoubt]]:
        if not self._doubts.by_account:
            return {}
        accounts = self._book.accounts(self._division).to_list()
        return balances_in_doubt(self._book, self._division, accounts, striking_times(self._division), self._doubts)

    def _balances_at(self, cycle: AsOf) -> dict[str, CountedBalance]:
        if not self._in_doubt:
            return {}
        found = {}
        reported = load_balances(self._book, list(self._in_doubt), cycle.day, striking_times(self._division))
        for account, own in reported.items():
            times = [as_of for as_of, _ in own if as_of <= cycle]
            if not times:
                continue
            used = cycle if cycle in times else times[-1]  # a close takes its own balance, and not that evening's
            for each in self._in_doubt[account]:
                if each.as_of == used:
                    quantities = dict(each.counted.quantities)
                    is_collateral = each.counted.is_collateral
                    found[account] = CountedBalance(as_of=str(used), quantities=quantities, is_collateral=is_collateral)
        return found

    def _quotes_at(self, cycle: AsOf) -> dict[str, dict[str, float]]:
        book = self._book
        if not book.has("collateral") or not self._doubts.by_security:
            return {}
        pledged = book.latest("collateral", cycle, book.accounts(self._division))
        suspect = pledged.filter(pledged["security"].is_in(texts(list(self._doubts.by_security)).implode()))
        quotes = book.prices_of(suspect, cycle)
        found = {}
        for quote, sound in zip(quotes.to_dicts(), self._doubts.sound_prices(quotes).to_dicts(), strict=True):
            if sound != quote:
                found[sound["security"]] = {"price": sound["price"], "factor": sound["factor"]}
        return found


def warnings_of(doubted: Doubted) -> list[str]:
    """What a cycle says of the money that it counted for less."""
    found = []
    if accounts := sorted(doubted.get("balances", ())):
        found.append(f"A suspect balance counts at no more than the last sound one, for: {listed(accounts)}.")
    if securities := sorted(doubted.get("quotes", ())):
        found.append(f"Collateral at a suspect price or factor counts at the last sound one: {listed(securities)}.")
    return found
