"""The job that does a run: compute outside the lock, then store the results and their calls in one transaction."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl
from django.db import connection

from charges.calls import _causes, _lowering, raising, reliefs
from charges.calls._issuing import Key
from charges.calls._telling import send_held_letters
from charges.calls.register import record_uncalled
from charges.desk import _suspecting
from charges.desk._rerunning import rerun_or_mark
from charges.desk._suspect_effects import note_effect
from charges.desk.expectations import CHECK_IS_MISSED_AFTER
from charges.engine.catalogue import RELIEF_TABLES
from charges.engine.inputs import CHECK, CYCLE, Inputs, Outcome
from charges.feeds.examining import counts_from
from charges.feeds.models import StoredPart
from charges.feeds.stored import _current, latest_delivery, withdrawn_parts
from charges.runs import _archive, results
from charges.runs.manifest import Manifest, read_manifest
from charges.runs.models import Run, current
from charges.runs.replay import Prepared, Replay
from charges.runs.requests import RUN, WAITING, cycle_due, run_again
from charges.stress import _jobs as stress
from margin_admin import files
from margin_admin.clock import now, today
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job, Queue
from margin_admin.jobs.queue import Work, register
from margin_admin.pages.links import url_of
from parameters.closures import calendar_of, calendars
from parameters.schedules.calls import Calls
from parameters.versions import timeline

Status = Run.Status
_TRIES = 3
_QUICK = 0.25  # seconds, within which nobody would see a run's progress


@dataclass(frozen=True)
class Computed:
    prepared: Prepared
    outcome: Outcome
    manifest: Manifest
    manifest_digest: str
    tables: dict[str, str]
    granted: pl.DataFrame | None
    causes: dict[Key, str] = field(default_factory=dict)


def execute(job: Job) -> None:
    run = Run.objects.get(pk=job.subject)
    _archive.restore_around(run)
    _reached(run, 1, status=Status.RUNNING, started_at=now())
    started = time.monotonic()

    def reached(stage: int) -> None:
        if connection.vendor != "sqlite" or time.monotonic() - started > _QUICK:  # there, any write waits its turn
            _reached(run, stage)

    for tries_left in reversed(range(_TRIES)):
        computed = _compute(run, reached)
        reached(3)
        with locked():
            is_overtaken = _overtaken_by_events(run, computed)
            if is_overtaken and tries_left:
                continue
            # It must end, however fast input comes. So in the end it counts as done just before that input came.
            with finishing(job):
                _commit(run, computed, is_overtaken)
            return


def _reached(run: Run, stage: int, **more: Any) -> None:
    Run.objects.filter(pk=run.pk, status__in=WAITING).update(stage=stage, **more)


def _compute(run: Run, reached: Callable[[int], None]) -> Computed:
    book, reference, withdrawn = _current()
    granted = None
    if run.kind == CHECK:
        granted = reliefs.granted(run.division, run.as_of)
    replay = Replay(book, timeline(division=run.division), calendars())
    earlier = results.before(run.division, run.as_of)
    prepared = replay.prepare(run.division, run.as_of, run.kind, earlier, granted)
    reached(2)
    outcome = prepared.compute()
    manifest = Manifest.of(prepared, book, reference, withdrawn)
    tables = {name: files.put_frame(table) for name, table in outcome.tables.items()}
    causes = _causes.of_check(run, prepared.inputs, outcome) if run.kind == CHECK else {}
    return Computed(prepared, outcome, manifest, manifest.put(), tables, granted, causes)


def _overtaken_by_events(run: Run, computed: Computed) -> bool:
    """Whether something that it should have used was stored or approved while it was being computed."""
    manifest = computed.manifest
    inputs = computed.prepared.inputs
    later_parts = StoredPart.counting().filter(pk__gt=manifest.last_part, bears_on__contains=run.division)
    if any(counts_from(part.feed, part.first) <= run.as_of for part in later_parts):
        return True
    _, reference = latest_delivery()
    if reference != manifest.reference or withdrawn_parts() != manifest.withdrawn:
        return True
    if timeline(division=run.division).on(run.division, run.date) != inputs.parameters:
        return True
    if calendar_of(inputs.calendar.market).changes != inputs.calendar.changes:
        return True
    if computed.granted is None:
        return False
    return not computed.granted.equals(reliefs.granted(run.division, run.as_of))


def _commit(run: Run, computed: Computed, is_overtaken: bool) -> None:
    run.refresh_from_db()
    if run.status == Status.VOIDED:  # its input was withdrawn while it waited
        return
    run.finished_at = now()
    run.faults = []
    earlier = current(division=run.division, as_of=run.as_of).first()
    same_figures = _has_same_figures(earlier, computed.outcome)
    if earlier and same_figures and not is_overtaken and _has_same_inputs(earlier, computed.manifest):
        run.status = Status.UNCHANGED
        run.save()
        record(WORKER, "run.unchanged", run)
        return
    run.notifies = _is_in_time(run, earlier, computed.prepared.inputs)
    _store(run, computed, earlier)
    if not same_figures:
        _mark_dependants(run, earlier)  # first, so that calls which rest on them wait
    if is_overtaken:
        run_again(WORKER, current(pk=run.pk), "Its input changed while it was being computed.")
    suspects = _suspecting.note_run(run, computed.prepared.inputs, computed.outcome)
    _raise_calls(run, computed)
    for suspect in suspects:
        note_effect(suspect)
    _lowering.conclude()
    send_held_letters()
    _tell_staff(run)
    if run.as_of.is_close:
        stress.queue([run])


def _has_same_figures(earlier: Run | None, outcome: Outcome) -> bool:
    if not earlier or earlier.kind != outcome.kind:
        return False
    return results.same_figures(results.outcome_of(earlier), outcome)


def _has_same_inputs(earlier: Run, manifest: Manifest) -> bool:
    return not earlier.rerun_because and read_manifest(earlier.manifest).same_inputs(manifest)


def _is_in_time(run: Run, earlier: Run | None, inputs: Inputs) -> bool:
    """Whether it notifies anyone: not once a later cycle has run, nor if it is older than the previous Business Day."""
    later_cycles = Run.objects.filter(division=run.division, kind=CYCLE, as_of__gt=run.as_of)
    overtaking = later_cycles.filter(status=Status.SUCCEEDED).last()
    if overtaking:
        # The last check of the day may lose a race with the close, whose files can come early.
        due = cycle_due(overtaking.as_of, inputs.parameters[Calls], inputs.calendar)
        is_prompt = now() - run.as_of.instant <= CHECK_IS_MISSED_AFTER
        return run.kind == CHECK and not earlier and is_prompt and run.as_of.instant <= due
    if earlier and earlier.notifies and earlier.kind == run.kind:
        return True
    if run.kind == CYCLE and later_cycles.filter(status__in=WAITING).exists():
        return False
    return run.date >= inputs.calendar.shift(today(), -1)


def _store(run: Run, computed: Computed, earlier: Run | None) -> None:
    results.summarise(run, computed.outcome)
    run.warnings += _calendar_warnings(run, computed.manifest)
    before = None
    if earlier:
        Run.objects.filter(pk=earlier.pk).update(status=Status.REPLACED, rerun_because="")
        before = {"run": earlier.pk, "amount": earlier.amount}
    run.status = Status.SUCCEEDED
    run.replaces = earlier
    run.manifest = computed.manifest_digest
    run.tables = computed.tables
    run.save()
    results.insert_rows(run, computed.outcome)
    record(WORKER, "run.succeeded", run, before=before, after=fingerprint(run))


def _calendar_warnings(run: Run, manifest: Manifest) -> list[str]:
    """A library's upgrade, or a worker that has missed it, must not move a Business Day unseen."""
    previous = current(division=run.division, as_of__lte=run.as_of).values_list("manifest", flat=True).first()
    if not previous:
        return []
    changed = manifest.holidays_changed_since(read_manifest(previous))
    if not changed:
        return []
    return [f"The holidays library lists other days than it did for the run before: {listed(changed)}."]


def _raise_calls(run: Run, computed: Computed) -> None:
    inputs = computed.prepared.inputs
    rules = inputs.parameters[Calls]
    if run.kind == CYCLE:
        run.warnings += raising.from_cycle(run, computed.outcome, rules, inputs.calendar)
        run.save(update_fields=["warnings"])
    else:
        raising.from_check(run, rules, computed.causes)
        record_uncalled(run, computed.outcome)


def fingerprint(run: Run) -> dict[str, Any]:
    return {"amount": str(run.amount), "manifest": run.manifest, "tables": run.tables}


def _mark_dependants(run: Run, earlier: Run | None) -> None:
    later = current(division=run.division, as_of__gt=run.as_of)
    because = f"It builds on {run}, which has since been run."
    if earlier:
        because = f"It builds on {run}, which has changed."
    if run.kind == CYCLE:
        rerun_or_mark(WORKER, later, because)
        return
    tables = results.outcome_of(run).tables
    relieves = any(tables[name].height for name in RELIEF_TABLES if name in tables)
    moves_a_baseline = earlier or run.amount or relieves
    if not moves_a_baseline:
        return
    next_cycle = later.filter(kind=CYCLE).last()
    if next_cycle:
        later = later.filter(as_of__lt=next_cycle.as_of)
    rerun_or_mark(WORKER, later, because)


def _tell_staff(run: Run) -> None:
    keys = [f"{trouble} {run.division} {run.as_of}" for trouble in ("failed", "late")]
    alerts._resolve_all(WORKER, keys, f"{run} has succeeded.")
    if not current(division=run.division).exclude(rerun_because="").exists():
        alerts.resolve(WORKER, f"rerun {run.division}", "Every marked run has been run again.")
    for warning in run.warnings:  # the same warning from check after check is one alert
        key = f"warning {run.division} {files.digest_of(warning.encode())}"
        alerts.alert(key, alerts.Level.WARNING, f"{run}: {warning}", url_of(run), email=run.notifies)


def _faults(error: Exception | str) -> list[dict[str, Any]]:
    if isinstance(error, Refusal):
        faults = error.faults
    elif isinstance(error, str | OSError):
        faults = [Fault(str(error))]
    else:
        faults = [Fault(f"An unexpected error stopped it, and the worker's log has the details: {error!r}")]
    return [asdict(fault) for fault in faults]


def give_up(job: Job, error: Exception) -> None:
    run = Run.objects.get(pk=job.subject)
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
    """It may have sent no calls only because this one was waiting."""
    last = current(division=failed.division, kind=CYCLE).first()
    if not last or last.notifies or last.as_of >= failed.as_of:
        return
    if last.date >= calendars()[failed.division].shift(today(), -1):
        run_again(WORKER, current(pk=last.pk), f"It left its calls to {failed}, which has failed.")


def _will_retry(job: Job) -> None:
    Run.objects.filter(pk=job.subject, status__in=WAITING).update(
        status=Status.QUEUED, stage=0, faults=_faults(job.error)
    )


register(Work(RUN, Queue.LIVE, execute, give_up, on_retry=_will_retry))
