"""The jobs that do studies, on a queue of their own so that they never delay a check."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from charges.calls.models import Relief
from charges.engine.inputs import Outcome
from charges.feeds.store.book import book_of
from charges.runs.models import Run
from charges.runs.replay import Replay
from charges.runs.store import results
from charges.studies import services
from charges.studies.calibrations import CALIBRATIONS, History
from charges.studies.impact import side as impact_side
from charges.studies.impact.former_rules import Replaced
from charges.studies.models import Study
from margin_admin.clock import now, today
from margin_admin.errors import Refusal
from margin_admin.governance.audit import record
from margin_admin.governance.models import Finding, Proposal
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing, note_progress
from margin_admin.jobs.models import Job
from margin_admin.pages.blocks import words
from margin_admin.pages.links import url_of
from margin_admin.pages.output.saved import saved
from margin_admin.storage import files
from margin_admin.units import cents
from parameters import changes
from parameters.calendars.closures import calendars
from parameters.schedules import schedules_of
from parameters.schedules.display import differences
from parameters.schedules.timeline import Version
from parameters.versions import timeline

Status = Study.Status
_BETWEEN_REPORTS = 0.5  # seconds


def mark_under_way(study: Study, **changed: object) -> None:
    note_progress()
    if not Study.objects.filter(pk=study.pk, status__in=Study.UNDER_WAY).update(**{"status": Status.RUNNING} | changed):
        raise Refusal("It was cancelled.")


def cancellation_check(study: Study) -> Callable[[], None]:
    """To be called after each step of a job. Twice a second, it stops the job if the study has been cancelled."""
    asked = time.monotonic()

    def ask() -> None:
        nonlocal asked
        if time.monotonic() - asked > _BETWEEN_REPORTS:
            asked = time.monotonic()
            mark_under_way(study)

    return ask


def _counter(study: Study, field: str) -> Callable[[Outcome], None]:
    done, reported = 0, time.monotonic()

    def count(outcome: Outcome) -> None:
        nonlocal done, reported
        done += 1
        if time.monotonic() - reported > _BETWEEN_REPORTS:
            reported = time.monotonic()
            mark_under_way(study, **{field: done})

    return count


def replay_for(study: Study) -> Replay:
    book = book_of(study.reference, range(study.last_part + 1), study.question.get("withdrawn", ()))
    return Replay(book, timeline(division=study.division), calendars())


def _runs(study: Study) -> list[Outcome]:
    return results.outcomes_of(Run.objects.filter(pk__in=study.runs))


def _side(study: Study, count: Callable[[Outcome], None], values: Replaced) -> impact_side.Side:
    runs = [(run.as_of, run.kind) for run in _runs(study)]
    replay = impact_side.replacing(replay_for(study), study.division, values)
    side = impact_side.replayed(replay, study.division, runs, results.before(study.division, runs[0][0]), count)
    return less_trade_errors(study, side)


def less_trade_errors(study: Study, side: impact_side.Side) -> impact_side.Side:
    errors = Relief.objects.filter(
        reason=Relief.Reason.TRADE_ERROR, approved_at__lte=study.requested_at, call__division=study.division
    )
    waived = [
        (r.call.account_id, r.call.participant, r.call.as_of.stamp, r.call.component, cents(r.amount))
        for r in errors.select_related("call")
    ]
    return impact_side.less_trade_errors(side, pl.DataFrame(waived, impact_side.NO_INTRADAY.schema, orient="row"))


def replay_side(name: str, job: Job) -> None:
    study = Study.objects.get(pk=job.subject)
    mark_under_way(study)
    side = _side(study, _counter(study, f"done_{name}"), study.question[name])
    digests = files.put_frames(side)
    with finishing(job):
        study.refresh_from_db()
        keep_side(study, name, digests)


def keep_side(study: Study, name: str, digests: dict[str, str]) -> None:
    study.sides[name] = digests
    mark_under_way(study, sides=study.sides, **{f"done_{name}": len(study.runs)})
    if len(study.sides) == 2:
        _report_to_proposals(study)
        finish_study(study)


def _report_to_proposals(study: Study) -> None:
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


def calibrate(job: Job) -> None:
    study = Study.objects.get(pk=job.subject)
    mark_under_way(study)
    calibration, replay = CALIBRATIONS[study.question["key"]], replay_for(study)
    schedule = schedules_of(study.division)[calibration.schedule]
    base = changes.base_of(study.division, schedule)
    assert base
    history = History(
        replay.book,
        replay.timeline.on(study.division, max(today(), base.version.start)),
        study.first,
        study.last,
        _runs(study),
        partial(_side, study, _counter(study, "done_after")),
    )
    found = calibration.compute(history, **study.question["options"])
    found = replace(found, summary=f"{found.summary} {history.span_used}".strip())
    values = schedule.read(base.values | found.values)
    with finishing(job):
        mark_under_way(study, evidence=[saved(table) for table in found.evidence])
        proposal: Proposal | None = None
        if changed := differences(base.version.values, values):
            version = Version(
                study.division, values, changes.earliest_date(study.division, schedule, schedule.notice_days)
            )
            assert study.requested_by
            proposal = changes.draft(study.requested_by, version, f"Calibrated. {found.summary}")
            days = (study.last - study.first).days + 1 if "candidates" in study.question["options"] else 0
            Finding.objects.create(
                proposal=proposal,
                title="Calibration",
                url=url_of(study),
                studied=proposal.payload["values"],
                days=days,
                facts=[("Result", found.summary)],
            )
        finish_study(
            study,
            proposal=proposal,
            message=found.summary + ("" if changed else _no_draft(found.values)),
        )


def _no_draft(values: dict[str, Any]) -> str:
    return " These are the values in force, so there is no draft." if values else " There is no draft."


def finish_study(study: Study, **changed: object) -> None:
    mark_under_way(study, status=Status.FINISHED, finished_at=now(), **changed)
    record(WORKER, "study.finished", study)


def give_up(job: Job, error: Exception) -> None:
    study = Study.objects.get(pk=job.subject)
    if Study.objects.filter(pk=study.pk, status__in=Study.UNDER_WAY).update(
        status=Status.FAILED, message=job.error, finished_at=now()
    ):
        record(WORKER, "study.failed", study, job.error)
