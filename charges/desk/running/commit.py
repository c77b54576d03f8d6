"""The part of a stored run that is done under the lock: its results, its calls, and all that follows from them."""

from typing import Any

from charges.calls.cycle_waivers.dollars import record_waived
from charges.calls.doubts.cycles import warnings_of
from charges.calls.lifecycle import raising
from charges.calls.lifecycle.notification import send_held_letters
from charges.calls.lifecycle.uncalled import record_uncalled
from charges.calls.relief import lowering
from charges.desk.expectations import CHECK_IS_MISSED_AFTER
from charges.desk.running import run_alerts
from charges.desk.running.compute import Computed
from charges.desk.running.reruns import rerun_or_mark
from charges.desk.suspects import absences, tracking
from charges.desk.suspects.effects import note_effect
from charges.engine.catalogue import RELIEF_TABLES
from charges.engine.inputs import CHECK, CYCLE, Inputs, Outcome
from charges.runs.models import Run, current
from charges.runs.queueing import WAITING, cycle_due, run_again
from charges.runs.store import results
from charges.runs.store.manifest import Manifest, read_manifest
from charges.stress import jobs
from margin_admin.clock import now, today
from margin_admin.errors import listed
from margin_admin.governance.audit import record
from margin_admin.governance.roles import WORKER
from parameters.schedules.rules.calls import Calls

Status = Run.Status


def commit(run: Run, computed: Computed, is_overtaken: bool) -> None:
    """Stores a computed run, raises its calls and sends its letters. A rerun that changes nothing is only noted."""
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
        _rerun_what_builds_on(run, earlier)  # first, so that calls which rest on them wait
    elif earlier:
        rerun_or_mark(WORKER, absences.carrying_those_of(earlier), f"It lacks what {earlier} lacked.")
    if is_overtaken:
        run_again(WORKER, current(pk=run.pk), "Its input changed while it was being computed.")
    suspects = tracking.note_run(run, computed.prepared.inputs, computed.outcome)
    _raise_calls(run, computed)
    for suspect in suspects:
        note_effect(suspect)
    lowering.conclude()
    send_held_letters()
    run_alerts.tell_staff(run, computed.outcome)
    if earlier:
        run_alerts.resolve_outdated_warnings(run, earlier)
    if run.as_of.is_close:
        jobs.queue([run])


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
    run.is_stale = bool(computed.outcome.stale_warning)
    run.warnings += _calendar_warnings(run, computed.manifest) + warnings_of(computed.manifest.doubted)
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
    if run.kind == CYCLE:
        record_waived(run, computed.outcome)
        run.warnings += raising.from_cycle(run, computed.outcome)
        run.save(update_fields=["warnings"])
    else:
        rules = computed.prepared.inputs.parameters[Calls]
        raising.from_check(run, rules, computed.causes)
        record_uncalled(run, computed.outcome)


def fingerprint(run: Run) -> dict[str, Any]:
    """What the audit trail holds of a stored run, by which `verify` knows that it is the same."""
    return {"amount": str(run.amount), "manifest": run.manifest, "tables": run.tables}


def _rerun_what_builds_on(run: Run, earlier: Run | None) -> None:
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
