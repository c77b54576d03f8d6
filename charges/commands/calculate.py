"""`margin-admin calculate`: margin from a book's folder, with no database."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from charges.commands.books import replay_and_suspicions
from charges.commands.summary import summary
from charges.engine.inputs import CYCLE, Outcome, due_day
from charges.feeds.definitions import FEEDS
from charges.feeds.suspects import cycles, judge
from charges.feeds.suspects.finding import Finding, Suspicion, grouped
from charges.runs.provisional.of_a_book import BookFloors
from charges.runs.replay import Replay
from charges.runs.result_files import files_to_write, for_result_files
from margin_admin.clock import AsOf
from margin_admin.commands.console import progress, warn, write_files
from margin_admin.errors import Refusal, gather, listed
from members.terms import DIVISIONS
from parameters.schedules.rules.declarations import Waiver

_Results = tuple[list[Outcome], list[Finding], list[str]]


def main(options: Namespace) -> None:
    """Computes every run that the book calls for, and writes the result files."""
    replay, suspicions = replay_and_suspicions(options)
    outcomes, findings, floors = _computed(replay, suspicions)
    files = files_to_write(outcomes, options.out)
    write_files(options.out, files)
    first_seen = {warning: outcome for outcome in reversed(outcomes) for warning in outcome.warnings}
    warn(*(f"{outcome.division} {outcome.as_of.label}: {warning}" for warning, outcome in reversed(first_seen.items())))
    warn(*judge.warnings(grouped(findings)), *floors, *_balances_in_doubt(suspicions))
    warn(*_waivers_in_no_cycle(replay, outcomes))
    print(*map(summary, outcomes), sep="\n")
    *others, last = files
    print(f"Wrote {', '.join(others)} and {last} to {options.out}.")


def _balances_in_doubt(suspicions: list[Suspicion]) -> list[str]:
    """Warns that the result files take suspect balances as reported. A book cannot confirm or explain one."""
    findings = [each for suspicion in suspicions for each in suspicion.findings]
    of_balances = [each for each in findings if each.feed in FEEDS and FEEDS[each.feed].pays_calls]
    accounts = sorted({each.subject for each in of_balances if (each.value or 0) > (each.against or 0)})
    if not accounts:
        return []
    return [
        f"The result files take the suspect balances of {listed(accounts)} as reported. Unless calls or payments "
        "explain one, a desk counts it at no more than the last sound one."
    ]


def _waivers_in_no_cycle(replay: Replay, outcomes: list[Outcome]) -> list[str]:
    """Warns of each waiver on whose dates nothing is due, as when it was dated by the close that it is meant for."""
    due = {(run.division, due_day(run.as_of, replay.calendars[run.division])) for run in outcomes if run.kind == CYCLE}
    warnings = []
    for version in replay.timeline.versions:
        waiver = version.values
        if not isinstance(waiver, Waiver):
            continue
        if not any(division == version.division and version.start <= day <= waiver.until for division, day in due):
            warnings.append(
                f"The {version.division} waiver of {waiver.component} from {version.start} to {waiver.until} changes "
                "nothing: no requirement in the book is due on those dates. A close's is due the next Business Day."
            )
    return warnings


def _computed(replay: Replay, suspicions: list[Suspicion]) -> _Results:
    """Every run in time order, each requirement that is suspect, and a warning of each floor that a desk would set."""
    runs = {division: replay.book.runs(division, replay.timeline) for division in DIVISIONS}
    if not any(runs.values()):
        raise Refusal(
            "The book has no positions or repos at a close (or at 12:00, for GSD), so there is nothing to run."
        )
    with progress("Calculating", sum(map(len, runs.values()))) as advance:
        steps = [
            partial(_of_a_division, replay, suspicions, division, runs[division], advance) for division in DIVISIONS
        ]
        by_division = gather(*steps)  # so that one division's faults do not hide another's
    outcomes: list[Outcome] = []
    findings: list[Finding] = []
    floors: list[str] = []
    for own_outcomes, own_findings, own_floors in by_division:
        outcomes += own_outcomes
        findings += own_findings
        floors += own_floors
    outcomes.sort(key=lambda outcome: outcome.as_of)
    return outcomes, findings, floors


def _of_a_division(
    replay: Replay,
    suspicions: list[Suspicion],
    division: str,
    runs: list[tuple[AsOf, str]],
    advance: Callable[[], None],
) -> _Results:
    outcomes: list[Outcome] = []
    findings: list[Finding] = []
    floors = BookFloors(replay.book, suspicions)
    last_cycle = None
    for inputs, outcome in replay.with_inputs(division, runs, explains=False):
        if outcome.kind == CYCLE:
            found = cycles.all_findings(replay.book, inputs, outcome, last_cycle, findings)
            floors.take(inputs, outcome, grouped(found))
            findings += found
            last_cycle = outcome
        outcomes.append(for_result_files(outcome))
        advance()
    return outcomes, findings, floors.warnings()
