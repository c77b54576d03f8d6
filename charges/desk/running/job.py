"""The job that does a run: compute outside the lock, then store the results and their calls in one transaction."""

from dataclasses import asdict
from typing import Any

from charges.desk.running.commit import commit
from charges.desk.running.compute import compute, input_has_changed
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from charges.runs.queueing import WAITING, run_again
from charges.runs.store import archive
from margin_admin.clock import now, today
from margin_admin.errors import Fault, Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.pages.links import url_of
from parameters.calendars.closures import calendars

Status = Run.Status
_TRIES = 3
_READING, _COMPUTING, _STORING = 1, 2, 3  # the stages that a run's page shows


def execute(job: Job) -> None:
    """Computes a run and stores it. If its input changes meanwhile, it is computed again."""
    run = Run.objects.get(pk=job.subject)
    archive.restore_around(run)
    _reached(run, _READING, status=Status.RUNNING, started_at=now())
    for attempt in range(1, _TRIES + 1):
        computed = compute(run, lambda: _reached(run, _COMPUTING))
        _reached(run, _STORING)
        with locked():
            is_overtaken = input_has_changed(computed)
            if is_overtaken and attempt < _TRIES:
                continue
            # It must end, however fast input comes. So in the end it counts as done just before that input came.
            with finishing(job):
                commit(run, computed, is_overtaken)
            return


def _reached(run: Run, stage: int, **more: Any) -> None:
    Run.objects.filter(pk=run.pk, status__in=WAITING).update(stage=stage, **more)


def _faults(error: Exception | str) -> list[dict[str, Any]]:
    if isinstance(error, Refusal):
        faults = error.faults
    elif isinstance(error, str | OSError):
        faults = [Fault(str(error))]
    else:
        faults = [Fault(f"An unexpected error stopped it, and the worker's log has the details: {error!r}")]
    return [asdict(fault) for fault in faults]


def give_up(job: Job, error: Exception) -> None:
    """Fails the job's run."""
    fail(Run.objects.get(pk=job.subject), error)


def fail(run: Run, error: Exception) -> None:
    """Marks the run as failed, and alerts the staff."""
    if run.status == Status.VOIDED:
        return
    run.status = Status.FAILED
    run.faults = _faults(error)
    run.finished_at = now()
    run.save()
    why = " ".join(fault["problem"] for fault in run.faults[:5])
    if len(run.faults) > 5:
        why += f" There are {len(run.faults):,} errors in all."
    record(WORKER, "run.failed", run, why)
    alerts.alert(f"failed {run.division} {run.as_of}", alerts.Level.FAILURE, f"{run} failed. {why}", url_of(run))
    if run.kind == CYCLE:
        _call_for_the_cycle_before(run)


def _call_for_the_cycle_before(failed: Run) -> None:
    """Reruns the last cycle if it is recent and sent no calls, perhaps because this one was waiting."""
    last = current(division=failed.division, kind=CYCLE).first()
    if not last or last.notifies or last.as_of >= failed.as_of:
        return
    if last.date >= calendars()[failed.division].shift(today(), -1):
        run_again(WORKER, current(pk=last.pk), f"It left its calls to {failed}, which has failed.")


def will_retry(job: Job) -> None:
    """Shows the run as queued again, with the error that stopped this try."""
    Run.objects.filter(pk=job.subject, status__in=WAITING).update(
        status=Status.QUEUED, stage=0, faults=_faults(job.error)
    )
