"""Runs taken in order, each from what those before it left. `calculate`, stored runs and studies go through here."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from charges.engine import carry
from charges.engine.arrays import is_among, kept, stacked
from charges.engine.catalogue import RELIEF_TABLES
from charges.engine.dates import remembered_since
from charges.engine.errata import BLANK_FACTOR
from charges.engine.history import observations
from charges.engine.history.cycles import Observations, Past
from charges.engine.inputs import CHECK, CYCLE, Inputs, Outcome, State, no_portfolios, parameters_of
from charges.engine.intraday.first_factors import first_factors, restatement
from charges.engine.portfolio.dividends import added_back
from charges.engine.portfolio.factors import FACTORED_TYPES, unknown_index_ratio
from charges.engine.run import compute
from charges.feeds.book import Book
from charges.feeds.definitions import BACKTESTS
from charges.feeds.feed import Reader
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from members.terms import DIVISIONS, NSCC
from parameters.calendars.business_days import Calendar, market_of
from parameters.schedules.timeline import Timeline

CARRIED = ("standing", "trail", "losses", *RELIEF_TABLES)
PUBLISHED_CALENDARS = {division: Calendar(market_of(division)) for division in DIVISIONS}


@dataclass(frozen=True)
class Prepared:
    """All that one run needs, ready to compute."""

    inputs: Inputs
    state: State
    losses: pl.DataFrame  # those that have become known since the last cycle

    def compute(self, *, explains: bool = True) -> Outcome:
        outcome = compute(self.inputs, self.state, explains=explains)
        return replace(outcome, tables={**outcome.tables, "losses": self.losses}) if outcome.kind == CYCLE else outcome


@dataclass(frozen=True)
class Replay:
    """Computes a book's runs under a timeline of parameters."""

    book: Book
    timeline: Timeline
    calendars: Mapping[str, Calendar]

    def prepare(
        self, division: str, as_of: AsOf, kind: str, earlier: Sequence[Outcome], granted: pl.DataFrame | None = None
    ) -> Prepared:
        """Gathers a run's inputs, and what it recalls of the `earlier` outcomes and of `granted` relief."""
        inputs = self.inputs_of(division, as_of, kind)
        cycles = _remembered(earlier, as_of)
        losses = self.losses(division, cycles, as_of)
        feed = self.book.read(BACKTESTS, Reader(division, as_of, kind, inputs.parameters, inputs.calendar))
        past = Past(inputs, cycles, earlier[-1] if earlier else None, Observations.of_cycles(cycles, losses, feed))
        if kind == CHECK and cycles:
            past = replace(past, restatement=self._restatement(inputs, cycles[-1].as_of))
        return Prepared(inputs, carry.recall(past, State().relief if granted is None else granted), losses)

    def _restatement(self, check: Inputs, cycle: AsOf) -> pl.DataFrame:
        """Returns what the first factors that have arrived since a cycle would have added to its marks."""
        if check.division == NSCC or BLANK_FACTOR.key not in check.errata:
            return no_portfolios()
        securities = check.reference.securities
        factored = kept(securities["security"], is_among(securities["type"], FACTORED_TYPES))
        stated = check.prices.filter(is_among(check.prices["security"], factored), pl.col("factor_at") > cycle.stamp)
        if stated.is_empty():
            return no_portfolios()
        ratio = unknown_index_ratio(self.timeline.on(check.division, cycle.day))
        then = self.book.with_factors(self.book.latest("prices", cycle, stated["security"]), cycle, ratio)
        arrived = first_factors(then, stated)
        if arrived.is_empty():
            return no_portfolios()
        return restatement(self.book.snapshot("positions", check.division, cycle), arrived, check.reference)

    def inputs_of(self, division: str, as_of: AsOf, kind: str) -> Inputs:
        calendar = self.calendars[division]
        parameters = parameters_of(self.timeline, division, as_of, kind, calendar)
        return self.book.inputs(division, as_of, kind, parameters, calendar)

    def losses(self, division: str, cycles: Sequence[Outcome], as_of: AsOf) -> pl.DataFrame:
        """Returns the backtest's losses that have become known since the last of these cycles."""
        found = []
        last_cycle = cycles[-1].as_of if cycles else as_of
        # No liquidation period is longer than 60 Business Days, so at most that many closes can still be open.
        for close in [cycle for cycle in cycles[-122:] if cycle.as_of.is_close][-61:]:
            due = close.cached(_loss_known_at)
            if due and last_cycle < due <= as_of:
                found.append(observations.losses_against_margin(close, self.losses_between(division, close.as_of, due)))
        return stacked(observations.NONE, *found)

    def losses_between(self, division: str, close: AsOf, due: AsOf) -> pl.DataFrame:
        """Returns what each portfolio held at a close had lost by the close at `due`."""
        positions = self.book.snapshot("positions", division, close)
        then = self.book.latest("prices", close, self.book.held(division, close))
        if division == NSCC:
            positions, then = (self.book.restated(rows, due.day) for rows in (positions, then))
        reader = Reader(division, due, CYCLE, self.timeline.on(division, due.day), self.calendars[division])
        ratio = unknown_index_ratio(self.timeline.on(division, close.day))
        then = self.book.with_factors(then, close, ratio)
        later = self.book.closes_of(due.day, reader)
        later = self.book.with_factors(kept(later, is_among(later["security"], then["security"])), due, ratio)
        if division == NSCC:
            later = added_back(later, then, self.book.dividends(due.day), due.day)
        return observations.portfolio_losses(positions, then, later, due.day, self.book.reference)

    def through(
        self,
        division: str,
        runs: Sequence[tuple[AsOf, str]],
        earlier: Sequence[Outcome] = (),
        granted: Callable[[AsOf], pl.DataFrame | None] = lambda as_of: None,
        *,
        explains: bool = True,
    ) -> Iterator[Outcome]:
        """Yields each run's outcome in turn. Without `explains` it is quicker, and has no terms or workings."""
        for _, outcome in self.with_inputs(division, runs, earlier, granted, explains=explains):
            yield outcome

    def with_inputs(
        self,
        division: str,
        runs: Sequence[tuple[AsOf, str]],
        earlier: Sequence[Outcome] = (),
        granted: Callable[[AsOf], pl.DataFrame | None] = lambda as_of: None,
        *,
        explains: bool = True,
    ) -> Iterator[tuple[Inputs, Outcome]]:
        """Yields each run's inputs and outcome in turn."""
        history = list(earlier)
        for as_of, kind in runs:
            try:
                prepared = self.prepare(division, as_of, kind, history, granted(as_of))
                outcome = prepared.compute(explains=explains)
            except Refusal as refusal:
                raise Refusal(*(replace(fault, file=f"{division} {as_of.label}") for fault in refusal.faults)) from None
            if history and history[-1].kind != CYCLE:
                history.pop()
            history.append(
                replace(outcome, tables={name: outcome.tables[name] for name in CARRIED if name in outcome.tables})
            )
            yield prepared.inputs, outcome


def _remembered(earlier: Sequence[Outcome], as_of: AsOf) -> list[Outcome]:
    """Returns the cycles that a charge can recall, or else the last."""
    first = bisect_left(earlier, AsOf(remembered_since(as_of.day)), key=lambda run: run.as_of)
    cycles = [run for run in earlier[first:] if run.kind == CYCLE]
    return cycles or [run for run in earlier if run.kind == CYCLE][-1:]


def _loss_known_at(close: Outcome) -> AsOf | None:
    known_on = close.tables["trail"]["loss_known_on"]
    return AsOf(known_on[0]) if len(known_on) else None
