from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from charges.commands.books import _Folder
from charges.commands.summary import summary
from charges.engine.inputs import CYCLE, Outcome
from charges.feeds import _suspects
from charges.feeds._suspects import cycles
from charges.feeds._suspects.finding import Finding, grouped
from charges.runs.result_files import _files_of, for_result_files
from margin_admin._apart import apart, has_a_core_to_spare
from margin_admin.clock import AsOf
from margin_admin.console import progress, warn, write_files
from margin_admin.errors import Refusal, gather
from members.terms import DIVISIONS
from parameters.schedules._tolerances import Tolerances

_LONG = 100  # runs, which take longer than a second process does to start
_MOST_ROWS_SENT = 1_000_000  # it holds a copy of the book
_Results = tuple[list[Outcome], list[Finding]]


def main(options: Namespace) -> None:
    outcomes, jumps = _computed(_Folder.read(options))
    files = _files_of(outcomes, options.out)
    write_files(options.out, files)
    first_seen = {warning: outcome for outcome in reversed(outcomes) for warning in outcome.warnings}
    warn(*(f"{outcome.division} {outcome.as_of.label}: {warning}" for warning, outcome in reversed(first_seen.items())))
    warn(*_suspects.warnings(grouped(jumps)))
    print(*map(summary, outcomes), sep="\n")
    *others, last = files
    print(f"Wrote {', '.join(others)} and {last} to {options.out}.")


def _computed(folder: _Folder) -> _Results:
    """Every run in time order, and each requirement that jumped."""
    replay = folder.replay
    runs = {division: replay.book.runs(division, replay.timeline) for division in DIVISIONS}
    with ExitStack() as stack:
        elsewhere = {
            division: stack.enter_context(apart(partial(_of_a_division, folder.to_send(), division, runs[division])))
            for division in _worth_a_process(folder, runs)
        }
        stack.enter_context(folder.judged())
        if not any(runs.values()):
            raise Refusal(
                "The book has no positions or repos at a close (or at 12:00, for GSD), so there is nothing to run."
            )
        advance = stack.enter_context(progress("Calculating", sum(map(len, runs.values()))))

        def of(division: str) -> _Results:
            if division not in elsewhere:
                return _of_a_division(folder, division, runs[division], advance)
            results = elsewhere[division]()
            for _ in runs[division]:
                advance()
            return results

        by_division = gather(*(partial(of, division) for division in DIVISIONS))
    outcomes = sorted((each for own, _ in by_division for each in own), key=lambda outcome: outcome.as_of)
    return outcomes, [each for _, jumps in by_division for each in jumps]


def _worth_a_process(folder: _Folder, runs: dict[str, list[tuple[AsOf, str]]]) -> list[str]:
    """No division's runs rest on another's, so the last of several long ones can go on beside the rest."""
    long = [division for division in DIVISIONS if len(runs[division]) >= _LONG]
    is_small = sum(part.rows for part in folder.parts) <= _MOST_ROWS_SENT
    return long[-1:] if len(long) > 1 and is_small and has_a_core_to_spare() else []


def _of_a_division(
    folder: _Folder, division: str, runs: list[tuple[AsOf, str]], advance: Callable[[], None] = lambda: None
) -> _Results:
    outcomes: list[Outcome] = []
    jumps: list[Finding] = []
    last_cycle = None
    for outcome in folder.replay.through(division, runs, explains=False):
        if outcome.kind == CYCLE:
            limits = folder.replay.timeline.on(division, outcome.as_of.day)[Tolerances]
            jumps.extend(cycles.findings(outcome, last_cycle, limits) if last_cycle else ())
            last_cycle = outcome
        outcomes.append(for_result_files(outcome))
        advance()
    return outcomes, jumps
