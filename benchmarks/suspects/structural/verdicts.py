"""What the product's own reader, engine and suspects make of one slip."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache
from itertools import count

import polars as pl

from benchmarks.speed.books import Feeds
from benchmarks.suspects.structural.houses import House
from benchmarks.suspects.structural.slips import Slip, as_file
from charges.engine.deposits.on_deposit import shortfall
from charges.engine.inputs import CYCLE, Inputs, Outcome
from charges.feeds.book import Book
from charges.feeds.checking import check
from charges.feeds.definitions import FEEDS, MONEY
from charges.feeds.parts import Part, parts_of
from charges.feeds.sources import Source
from charges.feeds.suspects import cycles, judge, out_of_date, repeats
from charges.feeds.suspects.completeness import absent
from charges.feeds.suspects.finding import Finding
from charges.runs.provisional.rule import Doubt, suspects_by_account
from charges.runs.replay import PUBLISHED_CALENDARS, Replay
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from parameters.schedules.files import opening
from parameters.schedules.rules.tolerances import Tolerances

LARGE = 10_000_000_00  # cents


class Verdict(StrEnum):
    REFUSED = "Refused"
    HELD = "Held"  # each harmed account's requirement is provisional
    CAPPED = "Capped"  # each one's balance is suspect, so a desk counts it at no more than the last sound one
    MISSED = "Missed"


def control(division: str, feed: str, true_rows: pl.DataFrame) -> Source:
    """Returns the least that a sender can say of its true rows: their count, with no total."""
    as_of = str(true_rows[FEEDS[feed].dated_by][0])
    return as_file(
        "controls", pl.DataFrame({"as_of": as_of, "feed": feed, "division": division, "rows": len(true_rows)})
    )


def files_of(feeds: Feeds) -> list[Source]:
    """Returns a CSV file of each feed."""
    return [as_file(name, rows) for name, rows in feeds.items()]


def money_in(feeds: Feeds) -> list[str]:
    """Returns the names of those feeds that carry money."""
    return [feed.name for feed in MONEY if feed.name in feeds]


@dataclass(frozen=True)
class _Cycle:
    book: Book
    delivered: list[Part]
    inputs: Inputs
    outcome: Outcome


class Bench:
    """Runs a house's true files, with no controls. Any one file can then be swapped for a slip."""

    def __init__(self, house: House) -> None:
        self.house = house
        self.timeline = opening()
        self._ids = count(1)
        self._taken = lru_cache(maxsize=8)(self._take)  # a slip's harm and its verdict are often of the same file
        checked = check(files_of(house.opening))
        self.reference = checked.reference
        self._history = self._numbered(checked.dated)
        self._parts = {as_of: self._read(files_of(feeds)) for as_of, feeds in house.cycles.items()}
        self.true: dict[AsOf, Outcome] = {}
        self.false_alarms: list[Finding] = []
        for as_of in house.cycles:
            cycle = self._run(as_of, "", [])
            delivered = self._parts[as_of] + ([] if self.true else self._history)
            self.false_alarms += self._findings(replace(cycle, delivered=delivered))
            self.true[as_of] = cycle.outcome
            self._accept_true_controls(as_of)

    def _accept_true_controls(self, as_of: AsOf) -> None:
        """Raises a `Refusal` if a control refuses even the true rows, since its refusals would then show nothing."""
        feeds = self.house.cycles[as_of]
        sources = []
        for name in money_in(feeds):
            own = control(self.house.division, name, feeds[name])
            sources += [as_file(name, feeds[name]), replace(own, name=f"controls_{name}.csv")]
        check(sources, self.reference)

    def _numbered(self, dated: Feeds) -> list[Part]:
        return [replace(part, id=next(self._ids)) for part in parts_of(dated, self.reference.accounts)]

    def _read(self, sources: list[Source]) -> list[Part]:
        return self._numbered(check(sources, self.reference).dated)

    def _earlier(self, as_of: AsOf) -> list[Outcome]:
        return [outcome for time, outcome in self.true.items() if time < as_of]

    def _run(self, as_of: AsOf, feed: str, delivered: list[Part]) -> _Cycle:
        """Runs the cycle with these parts in place of its true ones of that feed."""
        earlier = [part for time, parts in self._parts.items() if time < as_of for part in parts]
        others = [part for part in self._parts[as_of] if part.feed != feed]
        book = Book(self.reference, self._history + earlier + others + delivered)
        replay = Replay(book, self.timeline, PUBLISHED_CALENDARS)
        runs = replay.with_inputs(self.house.division, [(as_of, CYCLE)], self._earlier(as_of), explains=False)
        return _Cycle(book, delivered, *next(runs))

    def _take(self, as_of: AsOf, feed: str, *files: Source) -> _Cycle:
        return self._run(as_of, feed, self._read(list(files)))

    def _findings(self, cycle: _Cycle) -> list[Finding]:
        found = judge.judge(cycle.book, self.timeline, PUBLISHED_CALENDARS, judge.spans_of(cycle.delivered))
        found += out_of_date.findings(cycle.inputs)
        for last in self._earlier(cycle.outcome.as_of)[-1:]:
            limits = cycle.inputs.parameters[Tolerances]
            found += cycles.findings(cycle.outcome, last, limits)
            found += absent.findings(cycle.book, cycle.outcome, last, limits)
        return found

    def harm(self, as_of: AsOf, feed: str, slip: Slip) -> dict[str, int]:
        """Returns the cents by which the slip, if taken as it stands, lowers each shortfall that falls by over $10m."""
        try:
            taken = self._taken(as_of, feed, as_file(feed, slip.rows))
        except Refusal:  # its rows give no figure at all
            return {}
        return self._falls(taken.outcome)

    def _falls(self, outcome: Outcome) -> dict[str, int]:
        true = _shortfalls(self.true[outcome.as_of])
        taken = _shortfalls(outcome)
        falls = {account: amount - taken.get(account, 0) for account, amount in true.items()}
        return {account: fall for account, fall in falls.items() if fall > LARGE}

    def verdict(self, as_of: AsOf, feed: str, files: list[Source]) -> Verdict:
        """Delivers the files, and says what became of the worst-protected account that they harm."""
        try:
            cycle = self._taken(as_of, feed, *files)
        except Refusal:
            return Verdict.REFUSED
        found = self._findings(cycle)
        unheld = self._falls(cycle.outcome).keys() - self._provisional(cycle, found)
        if not unheld:
            return Verdict.HELD
        doubted = {each.subject for each in found if each.feed in FEEDS and FEEDS[each.feed].pays_calls}
        return Verdict.CAPPED if unheld <= doubted else Verdict.MISSED

    def _provisional(self, cycle: _Cycle, found: list[Finding]) -> set[str]:
        last = self._earlier(cycle.outcome.as_of)[-1].as_of
        doubts = [
            Doubt(key, each.feed, each.last, repeats.accounts_of([each], cycle.inputs, last))
            for key, each in enumerate(found)
        ]
        return set(suspects_by_account(doubts, cycle.outcome.as_of, last, {}, cycle.inputs.calendar))


def _shortfalls(outcome: Outcome) -> dict[str, int]:
    rows = outcome.tables["requirements"]
    return dict(rows.select("account", shortfall(rows).fill_null(0)).iter_rows())
