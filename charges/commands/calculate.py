from argparse import Namespace
from functools import partial

from charges.commands.books import replay_of
from charges.commands.summary import summary
from charges.engine.inputs import Outcome
from charges.runs.result_files import RESULT_FILES, for_result_files
from margin_admin.console import progress, warn, write_files
from margin_admin.errors import Refusal, gather
from members.terms import DIVISIONS


def main(options: Namespace) -> None:
    replay = replay_of(options)
    runs = {division: replay.book.runs(division, replay.timeline) for division in DIVISIONS}
    if not any(runs.values()):
        raise Refusal(
            "The book has no positions or repos at a close (or at 12:00, for GSD), so there is nothing to run."
        )
    outcomes: list[Outcome] = []

    def run_division(division: str) -> None:
        for outcome in replay.through(division, runs[division]):
            outcomes.append(for_result_files(outcome))
            advance()

    with progress("Calculating", sum(map(len, runs.values()))) as advance:
        gather(*(partial(run_division, division) for division in DIVISIONS))
    outcomes.sort(key=lambda outcome: outcome.as_of)
    write_files(options.out, {f"{name}.csv": content(outcomes) for name, content in RESULT_FILES.items()})
    first_seen = {warning: outcome for outcome in reversed(outcomes) for warning in outcome.warnings}
    warn(*(f"{outcome.division} {outcome.as_of.label}: {warning}" for warning, outcome in reversed(first_seen.items())))
    print(*map(summary, outcomes), sep="\n")
    print(f"Wrote charges.csv and requirements.csv to {options.out}.")
