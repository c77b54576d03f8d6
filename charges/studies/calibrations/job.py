"""The job that runs a calibration, and drafts the request for its values."""

from dataclasses import replace
from functools import partial
from typing import Any

from charges.studies.calibrations import CALIBRATIONS
from charges.studies.calibrations.base import History
from charges.studies.impact.jobs import (
    finish_study,
    mark_under_way,
    progress_counter,
    replay_for,
    replayed_side,
    stored_outcomes,
)
from charges.studies.models import Study
from margin_admin.clock import today
from margin_admin.governance.models import Finding, Proposal
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.pages.links import url_of
from margin_admin.pages.output.saved import saved
from parameters import changes
from parameters.schedules import schedules_of
from parameters.schedules.display import differences
from parameters.schedules.timeline import Version


def calibrate(job: Job) -> None:
    """Runs the study's calibration, and drafts a request if its values differ from those in force."""
    study = Study.objects.get(pk=job.subject)
    mark_under_way(study)
    calibration = CALIBRATIONS[study.question["key"]]
    replay = replay_for(study)
    schedule = schedules_of(study.division)[calibration.schedule]
    base = changes.base_of(study.division, schedule)
    assert base
    history = History(
        replay.book,
        replay.timeline.on(study.division, max(today(), base.version.start)),
        study.first,
        study.last,
        stored_outcomes(study),
        partial(replayed_side, study, progress_counter(study, "done_after")),
    )
    found = calibration.compute(history, **study.question["options"])
    found = replace(found, summary=f"{found.summary} {history.span_used}".strip())
    values = schedule.read(base.values | found.values)
    with finishing(job):
        mark_under_way(study, evidence=[saved(table) for table in found.evidence])
        proposal: Proposal | None = None
        if changed := differences(base.version.values, values):
            effective = changes.earliest_date(study.division, schedule, schedule.notice_days)
            version = Version(study.division, values, effective)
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
        message = found.summary if changed else found.summary + _no_draft(found.values)
        finish_study(study, proposal=proposal, message=message)


def _no_draft(values: dict[str, Any]) -> str:
    return " These are the values in force, so there is no draft." if values else " There is no draft."
