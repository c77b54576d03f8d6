"""The job that does a run: compute outside the lock, then store the results and their calls in one transaction."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from charges.calls import raising, reliefs
from charges.calls.register import record_uncalled
from charges.engine.inputs import CHECK, CYCLE, Outcome
from charges.feeds.book import Book
from charges.feeds.examining import counts_from
from charges.feeds.models import StoredPart
from charges.feeds.stored import latest_delivery, reference_of, stored_parts
from charges.runs import results
from charges.runs.manifest import Manifest, read_manifest
from charges.runs.models import Run, current
from charges.runs.replay import Prepared, Replay
from charges.runs.requests import RUN, WAITING, mark_for_rerun, run_again
from margin_admin import files
from margin_admin.clock import now, today
from margin_admin.errors import Fault, Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job, Queue
from margin_admin.jobs.queue import Work, register
from margin_admin.pages.links import url_of
from parameters.closures import calendars
from parameters.schedules.calls import Calls
from parameters.versions import timeline

Status = Run.Status


@dataclass(frozen=True)
class Computed:
    prepared: Prepared
    outcome: Outcome
    manifest: Manifest
    manifest_digest: str
    tables: dict[str, str]
    granted: pl.DataFrame | None


def execute(job: Job) -> None:
    run = Run.objects.get(pk=job.subject)
    _reached(run, 1, status=Status.RUNNING, started_at=now())
    computed = _compute(run)
    _reached(run, 3)
    with locked():
        if _overtaken_by_events(run, computed):
            computed = _compute(run)  # this time under the lock, so that it cannot happen again
        with finishing(job):
            _commit(run, computed)


def _reached(run: Run, stage: int, **more: Any) -> None:
    Run.objects.filter(pk=run.pk, status__in=WAITING).update(stage=stage, **more)


def _compute(run: Run) -> Computed:
    parts, reference = stored_parts(), latest_delivery()[1]
    book = Book(reference_of(reference), parts)
    granted = reliefs.granted(run.division, run.as_of) if run.kind == CHECK else None
    replay = Replay(book, timeline(division=run.division), calendars())
    prepared = replay.prepare(run.division, run.as_of, run.kind, results.before(run.division, run.as_of), granted)
    _reached(run, 2)
    outcome = prepared.compute()
    manifest = Manifest.of(prepared, book, reference)
    tables = {name: files.put_frame(table) for name, table in outcome.tables.items()}
    return Computed(prepared, outcome, manifest, manifest.put(), tables, granted)


def _overtaken_by_events(run: Run, computed: Computed) -> bool:
    """Whether something that it should have used was stored or approved while it was being computed."""
    manifest, inputs = computed.manifest, computed.prepared.inputs
    later = StoredPart.objects.filter(pk__gt=manifest.last_part, bears_on__contains=run.division)
    return (
        any(counts_from(part.feed, part.first) <= run.as_of for part in later)
        or latest_delivery()[1] != manifest.reference
        or timeline(division=run.division).on(run.division, run.date) != inputs.parameters
        or calendars()[run.division].changes != inputs.calendar.changes
        or (computed.granted is not None and not computed.granted.equals(reliefs.granted(run.division, run.as_of)))
    )


def _commit(run: Run, computed: Computed) -> None:
    outcome, inputs = computed.outcome, computed.prepared.inputs
    rules, calendar = inputs.parameters[Calls], inputs.calendar
    run.refresh_from_db()
    run.finished_at, run.faults = now(), []
    earlier = current(division=run.division, as_of=run.as_of).first()
    same = bool(earlier and earlier.kind == run.kind and results.same_figures(results.outcome_of(earlier), outcome))
    if (
        earlier
        and same
        and read_manifest(earlier.manifest).same_inputs(computed.manifest)
        and not earlier.rerun_because
    ):
        run.status = Status.UNCHANGED
        run.save()
        record(WORKER, "run.unchanged", run)
        return

    later = Run.objects.filter(division=run.division, as_of__gt=run.as_of)
    overtaken = later.filter(kind=CYCLE, status__in=[Status.SUCCEEDED, *WAITING]).exists()
    run.notifies = not overtaken and run.date >= calendar.shift(today(), -1)
    if earlier:
        Run.objects.filter(pk=earlier.pk).update(status=Status.REPLACED, rerun_because="")
    run.status, run.replaces, run.manifest, run.tables = (
        Status.SUCCEEDED,
        earlier,
        computed.manifest_digest,
        computed.tables,
    )
    results.summarise(run, outcome)
    run.save()
    results.insert_rows(run, outcome)
    record(
        WORKER,
        "run.succeeded",
        run,
        before=earlier and {"run": earlier.pk, "amount": earlier.amount},
        after=fingerprint(run),
    )
    if run.kind == CYCLE:
        run.warnings += raising.from_cycle(run, outcome, rules, calendar)
        run.save(update_fields=["warnings"])
    else:
        raising.from_check(run, rules)
        record_uncalled(run, outcome)
    if not same:
        _mark_dependants(run, earlier)
    _tell_staff(run)


def fingerprint(run: Run) -> dict[str, Any]:
    return {"amount": str(run.amount), "manifest": run.manifest, "tables": run.tables}


def _mark_dependants(run: Run, earlier: Run | None) -> None:
    later = current(division=run.division, as_of__gt=run.as_of)
    because = f"It builds on {run}, which has {'changed' if earlier else 'since been run'}."
    if run.kind == CYCLE:
        mark_for_rerun(WORKER, later, because)
        return
    tables = results.outcome_of(run).tables
    relieves = any(tables[name].height for name in tables if name.startswith("relief_"))
    if not (earlier or run.amount or relieves):
        return  # it left every baseline as it was
    if next_cycle := later.filter(kind=CYCLE).last():
        mark_for_rerun(WORKER, later.filter(as_of__lt=next_cycle.as_of), because)
    else:  # the next check sums these charges, and would call a loss that two of them now hold twice
        run_again(WORKER, later, because)


def _tell_staff(run: Run) -> None:
    for key in (f"failed {run.division} {run.as_of}", f"late {run.division} {run.as_of}"):
        alerts.resolve(WORKER, key, f"{run} has succeeded.")
    if not current(division=run.division).exclude(rerun_because="").exists():
        alerts.resolve(WORKER, f"rerun {run.division}", "Every marked run has been run again.")
    for warning in run.warnings:  # the same warning from check after check is one alert
        key = f"warning {run.division} {files.digest_of(warning.encode())}"
        alerts.alert(key, alerts.Level.WARNING, f"{run}: {warning}", url_of(run), email=run.notifies)


def _faults(error: Exception | str) -> list[dict[str, Any]]:
    unexpected = isinstance(error, Exception) and not isinstance(error, OSError)
    said = (
        f"An unexpected error stopped it, and the worker's log has the details: {error!r}" if unexpected else str(error)
    )
    return [asdict(fault) for fault in (error.faults if isinstance(error, Refusal) else [Fault(said)])]


def give_up(job: Job, error: Exception) -> None:
    run = Run.objects.get(pk=job.subject)
    run.status, run.faults, run.finished_at = Status.FAILED, _faults(error), now()
    run.save()
    why = " ".join(fault["problem"] for fault in run.faults[:5])
    if len(run.faults) > 5:
        why += f" There are {len(run.faults):,} faults in all."
    record(WORKER, "run.failed", run, why)
    alerts.alert(f"failed {run.division} {run.as_of}", alerts.Level.FAILURE, f"{run} failed. {why}", url_of(run))
    if run.kind == CYCLE:
        _call_for_the_cycle_before(run)


def _call_for_the_cycle_before(failed: Run) -> None:
    """It may have sent no calls only because this one was waiting."""
    last, recent = (
        current(division=failed.division, kind=CYCLE).first(),
        calendars()[failed.division].shift(today(), -1),
    )
    if last and last.as_of < failed.as_of and last.date >= recent and not last.notifies:
        run_again(WORKER, current(pk=last.pk), f"It left its calls to {failed}, which has failed.")


def _will_retry(job: Job) -> None:
    Run.objects.filter(pk=job.subject).update(status=Status.QUEUED, stage=0, faults=_faults(job.error))


register(Work(RUN, Queue.LIVE, execute, give_up, on_retry=_will_retry))
