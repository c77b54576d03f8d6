from argparse import Namespace
from functools import partial

from charges.commands.books import _judged
from charges.commands.summary import summary
from charges.engine.inputs import CYCLE, Outcome
from charges.feeds import _suspects
from charges.feeds._suspects import cycles
from charges.feeds._suspects.finding import Finding, grouped
from charges.runs.replay import Replay
from charges.runs.result_files import RESULT_FILES, for_result_files
from margin_admin.console import progress, warn, write_files
from margin_admin.errors import Refusal, gather
from members.terms import DIVISIONS
from parameters.schedules._tolerances import Tolerances


def main(options: Namespace) -> None:
    with _judged(options) as replay:
        outcomes, jumps = _computed(replay)
    write_files(options.out, {f"{name}.csv": content(outcomes) for name, content in RESULT_FILES.items()})
    first_seen = {warning: outcome for outcome in reversed(outcomes) for warning in outcome.warnings}
    warn(*(f"{outcome.division} {outcome.as_of.label}: {warning}" for warning, outcome in reversed(first_seen.items())))
    warn(*_suspects.warnings(grouped(jumps)))
    print(*map(summary, outcomes), sep="\n")
    print(f"Wrote charges.csv and requirements.csv to {options.out}.")


def _computed(replay: Replay) -> tuple[list[Outcome], list[Finding]]:
    """Every run in time order, and each requirement that jumped."""
    runs = {division: replay.book.runs(division, replay.timeline) for division in DIVISIONS}
    if not any(runs.values()):
        raise Refusal(
            "The book has no positions or repos at a close (or at 12:00, for GSD), so there is nothing to run."
        )
    outcomes: list[Outcome] = []
    jumps: list[Finding] = []

    def run_division(division: str) -> None:
        last_cycle = None
        for outcome in replay.through(division, runs[division], explains=False):
            if outcome.kind == CYCLE:
                limits = replay.timeline.on(division, outcome.as_of.day)[Tolerances]
                jumps.extend(cycles.findings(outcome, last_cycle, limits) if last_cycle else ())
                last_cycle = outcome
            outcomes.append(for_result_files(outcome))
            advance()

    with progress("Calculating", sum(map(len, runs.values()))) as advance:
        gather(*(partial(run_division, division) for division in DIVISIONS))
    return sorted(outcomes, key=lambda outcome: outcome.as_of), jumps
