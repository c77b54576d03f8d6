"""One side of a long study in three stages, of which the first and last are split by days.

1. Each cycle's groundwork, and the loss that each close went on to make.
2. The rest of each cycle, in order. This is quick.
3. The checks, which build on cycles and on each other only as far as the next cycle.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby

import polars as pl

from charges.engine.arrays import frame, kept, known, taken
from charges.engine.carry import loss_known_on
from charges.engine.inputs import CYCLE, PORTFOLIO, Inputs, Outcome
from charges.engine.portfolio.numbering import found_among, numbers_of
from charges.engine.replays import groundwork
from charges.runs.replay import Prepared, Replay
from charges.studies.impact.side import NO_INTRADAY, Side, days_table, intraday_rows, replayed
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal

Runs = Sequence[tuple[AsOf, str]]
Step = Callable[[], None]
_DAYS_A_PIECE = 5
_CARRIED = ("standing", "trail", "losses")
_TIME = "cycle_at"


def pieces(runs: Runs) -> list[Runs]:
    """The runs in pieces of about a week. Each piece but the first starts with a cycle."""
    found: list[list[tuple[AsOf, str]]] = [[]]
    for as_of, kind in runs:
        if kind == CYCLE:
            earlier_days = {earlier.day for earlier, _ in found[-1]} - {as_of.day}
            if len(earlier_days) >= _DAYS_A_PIECE:
                found.append([])
        found[-1].append((as_of, kind))
    return list(found)


def _stacked(tables: Mapping[AsOf, pl.DataFrame]) -> pl.DataFrame:
    dated = [frame(table, **{_TIME: as_of.stamp}) for as_of, table in tables.items()]
    return pl.concat([pl.DataFrame(schema={_TIME: pl.Datetime("us")}), *dated], how="diagonal")


def _by_cycle(rows: pl.DataFrame) -> dict[AsOf, pl.DataFrame]:
    by_time = rows.partition_by(_TIME, as_dict=True, include_key=False) if rows.height else {}
    return {AsOf.of(stamp): own for (stamp,), own in by_time.items()}


def lay_groundwork(replay: Replay, division: str, runs: Runs, after_each: Step) -> pl.DataFrame:
    """The groundwork of each cycle among the runs. One that cannot be split is left for the next stage."""
    laid = {}
    for as_of, kind in runs:
        if kind != CYCLE:
            continue
        with suppress(Refusal):  # it will be refused again there, with all its faults and in its turn
            inputs = replay.inputs_of(division, as_of, CYCLE)
            if groundwork.can_be_split(inputs):
                laid[as_of] = _with_losses(groundwork.groundwork(inputs), replay, inputs)
        after_each()
    return _stacked(laid)


def _with_losses(laid: pl.DataFrame, replay: Replay, inputs: Inputs) -> pl.DataFrame:
    if not inputs.as_of.is_close:
        return frame(laid, lost=float("nan"))
    lost = replay.losses_between(inputs.division, inputs.as_of, AsOf(loss_known_on(inputs)))
    return frame(laid, lost=taken(lost["lost"], found_among(numbers_of(laid), numbers_of(lost))))


@dataclass(frozen=True)
class _Completion(Prepared):
    """A cycle whose groundwork is laid. It never has terms or workings, whatever `explains` says."""

    laid: pl.DataFrame

    def compute(self, *, explains: bool = False) -> Outcome:
        outcome = groundwork.cycle_from_groundwork(self.inputs, self.state, self.laid)
        return replace(outcome, tables={**outcome.tables, "losses": self.losses})


@dataclass(frozen=True)
class _OnGroundwork(Replay):
    laid: Mapping[AsOf, pl.DataFrame] = field(default_factory=dict)

    def prepare(
        self, division: str, as_of: AsOf, kind: str, earlier: Sequence[Outcome], granted: pl.DataFrame | None = None
    ) -> Prepared:
        prepared = super().prepare(division, as_of, kind, earlier, granted)
        if as_of not in self.laid:
            return prepared
        return _Completion(prepared.inputs, prepared.state, prepared.losses, self.laid[as_of])

    def inputs_of(self, division: str, as_of: AsOf, kind: str) -> Inputs:
        book = self.book
        if as_of in self.laid:
            book = book.with_parts([], book.reference, groundwork.FEEDS)
        return Replay(book, self.timeline, self.calendars).inputs_of(division, as_of, kind)

    def losses_between(self, division: str, close: AsOf, due: AsOf) -> pl.DataFrame:
        if close not in self.laid:
            return super().losses_between(division, close, due)
        return kept(self.laid[close][[*PORTFOLIO, "lost"]], known(self.laid[close]["lost"]))


def cycles(
    replay: Replay, division: str, runs: Runs, earlier: Sequence[Outcome], laid: list[pl.DataFrame], after_each: Step
) -> tuple[Side, dict[str, pl.DataFrame]]:
    """The side without its checks; and what its cycles leave to them, if there are any."""
    own = [run for run in runs if run[1] == CYCLE]
    has_checks = len(own) < len(runs)
    carried: dict[str, dict[AsOf, pl.DataFrame]] = {name: {} for name in _CARRIED if has_checks}

    def keep(outcome: Outcome) -> None:
        for name, tables in carried.items():
            tables[outcome.as_of] = outcome.tables[name]
        after_each()

    laid = [piece for piece in laid if not groundwork.is_out_of_date(piece, division)]  # those cycles are done whole
    by_time = {as_of: rows for piece in laid for as_of, rows in _by_cycle(piece).items()}
    on_groundwork = _OnGroundwork(replay.book, replay.timeline, replay.calendars, by_time)
    side = replayed(on_groundwork, division, own, earlier, keep)
    side["days"] = days_table(replay, division, runs)
    return side, {name: _stacked(tables) for name, tables in carried.items()}


def checks(
    replay: Replay,
    division: str,
    runs: Runs,
    piece: Runs,
    earlier: Sequence[Outcome],
    carried: Mapping[str, pl.DataFrame],
    after_each: Step,
) -> pl.DataFrame:
    """The intraday charges of that piece of the runs."""
    history = [*earlier, *_carried_cycles(division, runs, carried, piece[-1][0])]
    charged = [NO_INTRADAY]
    for kind, stretch in groupby(piece, key=lambda run: run[1]):
        if kind == CYCLE:
            continue
        own = list(stretch)
        before = [run for run in history if run.as_of < own[0][0]]
        for outcome in replay.through(division, own, before, explains=False):
            charged.append(intraday_rows(outcome))
            after_each()
    return pl.concat(charged)


def _carried_cycles(division: str, runs: Runs, carried: Mapping[str, pl.DataFrame], last: AsOf) -> list[Outcome]:
    by_time = {name: _by_cycle(rows.filter(pl.col(_TIME) <= last.stamp)) for name, rows in carried.items()}
    none = {name: rows.clear().drop(_TIME) for name, rows in carried.items()}
    return [
        Outcome(division, as_of, CYCLE, {name: by_time[name].get(as_of, none[name]) for name in carried})
        for as_of, kind in runs
        if kind == CYCLE and as_of <= last
    ]
