"""The jobs of a short impact study, and what every study's jobs share: replaying, progress, finishing and failing."""

import time
from collections.abc import Callable

import polars as pl

from charges.calls.models import Relief
from charges.engine.inputs import Outcome
from charges.feeds.store.book import book_of
from charges.runs.models import Run
from charges.runs.replay import Replay
from charges.runs.store import results
from charges.studies import services
from charges.studies.impact.former_rules import Replaced
from charges.studies.impact.side import NO_INTRADAY, Side, less_waived, replacing, replayed
from charges.studies.models import Study
from margin_admin.clock import now
from margin_admin.errors import Refusal
from margin_admin.governance.audit import record
from margin_admin.governance.models import Finding
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing, note_progress
from margin_admin.jobs.models import Job
from margin_admin.pages.blocks import words
from margin_admin.pages.links import url_of
from margin_admin.storage import files
from margin_admin.units import cents
from parameters.calendars.closures import calendars
from parameters.versions import timeline

Status = Study.Status
_BETWEEN_REPORTS = 0.5  # seconds


def mark_under_way(study: Study, **changed: object) -> None:
    """Saves these fields of a running study, and notes the job's progress. It refuses if the study has ended."""
    note_progress()
    if not Study.objects.filter(pk=study.pk, status__in=Study.UNDER_WAY).update(**{"status": Status.RUNNING} | changed):
        raise Refusal("It was cancelled.")


def cancellation_check(study: Study) -> Callable[[], None]:
    """A function to call after each step of a job. Twice a second, it stops the job if the study was cancelled."""
    asked = time.monotonic()

    def ask() -> None:
        nonlocal asked
        if time.monotonic() - asked > _BETWEEN_REPORTS:
            asked = time.monotonic()
            mark_under_way(study)

    return ask


def progress_counter(study: Study, field: str) -> Callable[[Outcome], None]:
    """A function to call after each replayed run. Twice a second, it saves the count in that field of the study."""
    done = 0
    reported = time.monotonic()

    def count(outcome: Outcome) -> None:
        nonlocal done, reported
        done += 1
        if time.monotonic() - reported > _BETWEEN_REPORTS:
            reported = time.monotonic()
            mark_under_way(study, **{field: done})

    return count


def replay_for(study: Study) -> Replay:
    """A replay of the book as it stood when the study was asked for."""
    book = book_of(study.reference, range(study.last_part + 1), study.question.get("withdrawn", ()))
    return Replay(book, timeline(division=study.division), calendars())


def stored_outcomes(study: Study) -> list[Outcome]:
    """The stored outcomes of the runs that the study replays."""
    return results.outcomes_of(Run.objects.filter(pk__in=study.runs))


def replayed_side(study: Study, count: Callable[[Outcome], None], values: Replaced) -> Side:
    """Replays the study's runs under these values, less waived trade errors. `count` is called after each run."""
    runs = [(run.as_of, run.kind) for run in stored_outcomes(study)]
    replay = replacing(replay_for(study), study.division, values)
    side = replayed(replay, study.division, runs, results.before(study.division, runs[0][0]), count)
    return less_trade_errors(study, side)


def less_trade_errors(study: Study, side: Side) -> Side:
    """The side without the intraday charges that had been waived as trade errors when the study was asked for."""
    errors = Relief.objects.filter(
        reason=Relief.Reason.TRADE_ERROR, approved_at__lte=study.requested_at, call__division=study.division
    )
    waived = []
    for relief in errors.select_related("call"):
        call = relief.intraday_call
        waived.append((call.account_id, call.participant, call.as_of.stamp, call.component, cents(relief.amount)))
    return less_waived(side, pl.DataFrame(waived, NO_INTRADAY.schema, orient="row"))


def replay_side(name: str, job: Job) -> None:
    """The job that replays one whole side, "before" or "after", of a short study."""
    study = Study.objects.get(pk=job.subject)
    mark_under_way(study)
    side = replayed_side(study, progress_counter(study, f"done_{name}"), study.question[name])
    digests = files.put_frames(side)
    with finishing(job):
        study.refresh_from_db()
        keep_side(study, name, digests)


def keep_side(study: Study, name: str, digests: dict[str, str]) -> None:
    """Saves a side's files. With the second side, it reports to the requests studied and finishes the study."""
    study.sides[name] = digests
    mark_under_way(study, sides=study.sides, **{f"done_{name}": len(study.runs)})
    if len(study.sides) == 2:
        _report_to_requests(study)
        finish_study(study)


def _report_to_requests(study: Study) -> None:
    studied = dict(study.question.get("proposals", {}))
    if study.proposal_id:
        (studied[study.proposal_id],) = study.question["after"].values()
    if not studied:
        return
    comparison = services.comparison(study, services.sides_of(study))
    facts = [(label, words(value)) for label, value in comparison.headline()]
    subject = "Impact study" if study.proposal_id else f"Impact study of {study.title}"
    for proposal_id, values in studied.items():
        Finding.objects.create(
            proposal_id=int(proposal_id),
            title=f"{subject}, {study.first} to {study.last}",
            url=url_of(study),
            studied=values,
            days=(study.last - study.first).days + 1,
            facts=facts,
        )


def finish_study(study: Study, **changed: object) -> None:
    """Marks the study as finished, with these fields, and records that it did."""
    mark_under_way(study, status=Status.FINISHED, finished_at=now(), **changed)
    record(WORKER, "study.finished", study)


def give_up(job: Job, error: Exception) -> None:
    """Marks the job's study as failed, unless it has already ended."""
    study = Study.objects.get(pk=job.subject)
    under_way = Study.objects.filter(pk=study.pk, status__in=Study.UNDER_WAY)
    if under_way.update(status=Status.FAILED, message=job.error, finished_at=now()):
        record(WORKER, "study.failed", study, job.error)
