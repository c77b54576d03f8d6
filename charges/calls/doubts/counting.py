"""What each balance counts for. A suspect one, and each that repeats it, counts at no more than the last sound one."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, partial

from charges.calls.collateral.timeline import ReportedBalance
from charges.calls.doubts.explanations import Move, par_and_cash
from charges.calls.doubts.falls import is_a_fall, with_suspect_falls
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.reported import Dated, StruckAt, load_balances, market_at, schedules_at
from charges.engine.deposits.collateral import CASH, Quantities
from charges.engine.inputs import CYCLE
from charges.feeds.book import Book
from charges.feeds.suspects.amounts import AFTER_COLLATERAL, DIGIT_RATIO
from charges.feeds.suspects.finding import Finding, money
from charges.runs.models import current
from margin_admin.clock import AsOf

_STILL_IN_IT = 0.9  # a later balance that is this share of a suspect rise is taken to repeat it
_NO_LIMITS = 10**15  # cents; a requirement at which no concentration limit bites


@dataclass(frozen=True)
class InDoubt:
    """A balance in doubt: as it was reported, as it counts, and why."""

    as_of: AsOf
    reported: ReportedBalance
    counted: ReportedBalance
    sound: AsOf | None  # the time of the last sound balance, if there is one
    finding: Finding


def counted_balances(
    book: Book, division: str, accounts: list[str], first_day: dt.date | None, struck_at: StruckAt, doubts: Doubts
) -> dict[str, list[Dated]]:
    """Each account's balances as they count, in the order struck, from its last before that day.

    One in doubt with no sound one before it is left out, so that the first that counts is the account's first.
    """
    found = load_balances(book, accounts, first_day, struck_at)
    for account, own in balances_in_doubt(book, division, accounts, struck_at, doubts).items():
        balances = found[account]
        fell_at = {each.at for each in doubts.by_account[account] if is_a_fall(each)}
        if fell_at and first_day:  # a fall is judged from the balance before it
            balances = load_balances(book, [account], min(first_day, min(fell_at).day), struck_at)[account]
        counted = {each.as_of: each.counted for each in own}
        void = {each.as_of for each in own if not each.sound}
        balances = [(at, counted.get(at, balance)) for at, balance in balances if at not in void]
        wanted = {at for at, _ in found[account]}
        balances = with_suspect_falls(account, balances, fell_at, struck_at)
        found[account] = [(at, balance) for at, balance in balances if at in wanted]
    return found


def balances_in_doubt(
    book: Book, division: str, accounts: Collection[str], struck_at: StruckAt, doubts: Doubts
) -> dict[str, list[InDoubt]]:
    """The balances that count for less than they say, of each of these accounts that has had a suspect one."""
    findings = {account: doubts.by_account[account] for account in accounts if account in doubts.by_account}
    if not findings:
        return {}
    first_day = min(each.at.day for own in findings.values() for each in own)
    found = {}
    for account, balances in load_balances(book, list(findings), first_day, struck_at).items():
        found[account] = _Account(book, division, account, struck_at, doubts).in_doubt(balances)
    return found


def is_about(finding: Finding, as_of: AsOf, balance: ReportedBalance) -> bool:
    """Whether a finding about this account is about this balance."""
    return finding.at == as_of and (finding.feed == "collateral") == balance.is_collateral


class _Account:
    """Goes through one account's balances, keeping the last sound one."""

    def __init__(self, book: Book, division: str, account: str, struck_at: StruckAt, doubts: Doubts) -> None:
        self._book = book
        self._division = division
        self._account = account
        self._struck_at = struck_at
        self._doubts = doubts
        self._schedules = cache(partial(schedules_at, division))
        self._sound_as_of: AsOf | None = None
        self._sound = ReportedBalance(dt.datetime.min.replace(tzinfo=dt.UTC), {CASH: 0.0}, "")

    def in_doubt(self, balances: list[Dated]) -> list[InDoubt]:
        findings = {(each.at, each.feed == "collateral"): each for each in self._doubts.by_account[self._account]}
        found = []
        running: list[tuple[Finding, float]] = []  # each finding that the last balance fell under, and its size
        for as_of, balance in balances:
            running = [each for each in running if self._repeats(balance, *each)]
            if finding := findings.get((as_of, balance.is_collateral)):
                running.append((finding, par_and_cash(balance)))
            if not running:
                self._sound_as_of = as_of
                self._sound = balance
                continue
            counted = self._capped(as_of, balance)
            if counted != balance:
                found.append(InDoubt(as_of, balance, counted, self._sound_as_of, running[0][0]))
        return found

    def _repeats(self, balance: ReportedBalance, finding: Finding, suspect_size: float) -> bool:
        """Whether a later balance still has the suspect one's fault. Judged against that one, it passes the tests."""
        if finding.test == AFTER_COLLATERAL:
            return not balance.is_collateral
        size = par_and_cash(balance)
        sound_size = par_and_cash(self._sound)
        if finding.layout or suspect_size <= sound_size:  # each file's columns are judged afresh
            return False
        is_nearer = size > (sound_size + suspect_size) / 2
        if is_nearer and size >= suspect_size * _STILL_IN_IT:
            return True
        is_far = is_nearer or size > sound_size * DIGIT_RATIO
        return is_far and not Move(self._account, self._sound, balance, self._struck_at).is_explained()

    def _capped(self, as_of: AsOf, balance: ReportedBalance) -> ReportedBalance:
        sound = self._sound
        held = {name for name, quantity in balance.quantities.items() if quantity}
        if balance.is_collateral == sound.is_collateral and held <= sound.quantities.keys():
            quantities = {name: min(par, sound.quantities.get(name, 0)) for name, par in balance.quantities.items()}
            if quantities == balance.quantities:
                return balance
        else:  # they hold different things, so the sound one's holdings stand, as far as this one is worth them
            share = self._share_of_the_sound(as_of, balance.quantities)
            quantities = {name: round(par * share, 2) for name, par in sound.quantities.items()}
        label = f"{balance.label}, which is in doubt at {money(par_and_cash(balance))}"
        if self._sound_as_of:
            label += f" and counts at no more than that of {self._sound_as_of.label}"
        else:
            label += " and counts for nothing"
        return replace(balance, quantities=quantities, label=label, is_collateral=sound.is_collateral, is_doubted=True)

    def _share_of_the_sound(self, as_of: AsOf, quantities: Quantities) -> float:
        cycles = current(division=self._division, kind=CYCLE, as_of__lte=as_of)
        cycle = cycles.values_list("as_of", flat=True).first() or as_of
        names = {*quantities, *self._sound.quantities}
        market = market_at(self._book, self._division, cycle, names, self._schedules(), self._doubts)
        worth = market.value(self._account, quantities, _NO_LIMITS).worth.total
        sound_worth = market.value(self._account, self._sound.quantities, _NO_LIMITS).worth.total
        return 1.0 if worth >= sound_worth else worth / sound_worth
