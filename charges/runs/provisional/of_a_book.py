"""The floors that a desk would set on a book's cycles, if none of its suspects were settled. It needs no database."""

from collections.abc import Iterable
from decimal import Decimal

from charges.engine.inputs import Inputs, Outcome
from charges.engine.replays.other_waivers import with_waivers_of
from charges.feeds.book import Book
from charges.feeds.suspects import repeats
from charges.feeds.suspects.completeness import absent
from charges.feeds.suspects.finding import Finding, Suspicion
from charges.runs.provisional.floor import Floor
from charges.runs.provisional.rule import FAR_BACK, Doubt, suspects_by_account
from margin_admin.clock import AsOf
from margin_admin.units import Unit, dollars, show
from parameters.schedules.timeline import InForce

_MOST_SAID = 30


class BookFloors:
    """Takes one division's cycles in turn, and keeps each account's last sound requirement."""

    def __init__(self, book: Book, suspicions: Iterable[Suspicion]) -> None:
        self._book = book
        self._suspects = [each.findings for each in suspicions]
        self._last_cycle: AsOf | None = None
        self._required: dict[str, Decimal] = {}
        self._doubted: dict[str, list[int]] = {}
        self._sound: dict[str, tuple[AsOf, Decimal]] = {}
        self._cycles: dict[AsOf, tuple[Outcome, InForce]] = {}  # the last, and those that are an account's last sound

    def take(self, inputs: Inputs, cycle: Outcome, suspicions: Iterable[Suspicion]) -> None:
        """Takes the next cycle, with what was found suspect in its own results."""
        self._suspects += [each.findings for each in suspicions]
        counted = {key for keys in self._doubted.values() for key in keys}
        doubts = []
        for key, findings in enumerate(self._suspects):
            until = max(each.last for each in findings)
            if findings[0].at <= cycle.as_of and (key in counted or until.day >= cycle.as_of.day - FAR_BACK):
                accounts = self._accounts_of(findings, inputs, cycle, was_counted=key in counted)
                doubts.append(Doubt(key, findings[0].feed, until, accounts))
        self._doubted = suspects_by_account(doubts, cycle.as_of, self._last_cycle, self._doubted, inputs.calendar)
        rows = cycle.tables["requirements"].select("account", "requirement").iter_rows()
        self._required = {account: dollars(amount) for account, amount in rows}
        for account in self._required.keys() - self._doubted.keys():
            self._sound[account] = cycle.as_of, self._required[account]
        self._last_cycle = cycle.as_of
        needed = {as_of for as_of, _ in self._sound.values()}
        self._cycles = {as_of: each for as_of, each in self._cycles.items() if as_of in needed}
        self._cycles[cycle.as_of] = cycle, inputs.parameters

    def _accounts_of(self, findings: list[Finding], inputs: Inputs, cycle: Outcome, was_counted: bool) -> set[str]:
        if findings[0].test == absent.ABSENT:
            return {each.subject for each in absent.still_absent(self._book, cycle.division, cycle.as_of, findings)}
        accounts = repeats.accounts_of(findings, inputs, cycle.as_of)
        if was_counted or not self._last_cycle or findings[0].at > self._last_cycle:
            accounts |= repeats.still_at(findings, inputs, cycle)
        return accounts

    def _floors(self) -> dict[str, Floor]:
        """Returns the floor of each account that is in doubt at the last cycle, with that cycle's waivers."""
        if not self._last_cycle or not self._cycles:
            return {}
        _, later = self._cycles[self._last_cycle]
        restated = {as_of: with_waivers_of(later, *each) for as_of, each in self._cycles.items()}
        floors = {}
        for account in self._doubted.keys() & self._sound.keys():
            sound, amount = self._sound[account]
            floor = amount
            if figures := restated.get(sound, {}).get(account):
                floor = dollars(figures[1])
            floors[account] = Floor(self._last_cycle, sound, floor, is_restated=floor != amount)
        return floors

    def warnings(self) -> list[str]:
        """Says which accounts a desk would hold above their figures at the last cycle, largest difference first."""
        held = []
        for account, floor in self._floors().items():
            if added := floor.added_to(self._required[account]):
                computed = show(self._required[account], Unit.DOLLARS)
                held.append((-added, f"A desk would not let {account} fall to {computed}. {floor.words}"))
        said = [words for _, words in sorted(held)[:_MOST_SAID]]
        if len(held) > _MOST_SAID:
            said.append(f"A desk would hold {len(held) - _MOST_SAID:,} more accounts at their last sound requirements.")
        return said
