"""Checks that what is on record is whole: the audit trail, the stored files and every run's figures."""

import json
from collections.abc import Callable, Iterator

import polars as pl
from django.db import connection

from charges.desk import deliveries, execution
from charges.engine.inputs import CYCLE
from charges.engine.run import compute
from charges.feeds import records, stored
from charges.feeds.models import Delivery
from charges.runs.manifest import read_manifest
from charges.runs.models import Charge, Requirement, Run
from charges.runs.results import REQUIREMENT_COLUMNS, outcome_of
from margin_admin import files
from margin_admin._stored_files import named_by_records
from margin_admin.errors import Refusal
from margin_admin.governance import audit
from margin_admin.governance.audit import locked
from margin_admin.governance.models import AuditEvent, AuditHead
from parameters.models import ScheduleVersion


def with_results() -> list[Run]:
    return list(Run.objects.exclude(manifest="").order_by("id"))


def problems(head: AuditHead, runs: list[Run], after_each_run: Callable[[], None] = lambda: None) -> Iterator[str]:
    stored.forget()
    read_manifest.cache_clear()
    yield from audit.breaks(head)
    with locked():
        yield from list(_unlike_the_trail())
        try:
            yield from list(records.discrepancies(stored.reference_of(stored.latest_delivery()[1])))
        except files.StoreError as error:
            yield f"The reference data cannot be read. {error}."
    yield from _changed_files()
    for run in runs:
        try:
            yield from _recomputed(run)
        except (files.StoreError, Refusal) as error:
            yield f"Run {run.pk}, {run}, cannot be computed again: {str(error).rstrip('.')}."
        after_each_run()


def _unlike_the_trail() -> Iterator[str]:
    """The chain holds each record's fingerprint, so one cannot be changed or removed along with its files."""
    versions = {
        str(each.pk): each.values | {"effective": each.effective and str(each.effective)}
        for each in ScheduleVersion.objects.all()
    }
    stored_deliveries = Delivery.objects.exclude(sequence=None).defer("preview").prefetch_related("parts")
    for what, actions, found in (
        ("Run", ["run.succeeded"], {str(run.pk): execution.fingerprint(run) for run in with_results()}),
        (
            "Delivery",
            ["delivery.stored"],
            {str(d.pk): deliveries.fingerprint(d, list(d.parts.all())) for d in stored_deliveries},
        ),
        ("Parameter version", [f"schedule.{origin}" for origin in ScheduleVersion.Origin.values], versions),
    ):
        recorded = {
            key: json.loads(after)
            for key, after in AuditEvent.objects.filter(action__in=actions).values_list("subject_id", "after")
        }
        for key in sorted(found.keys() | recorded.keys(), key=int):
            if found.get(key) != recorded.get(key):
                yield f"{what} {key} is not what the audit trail recorded."


def _changed_files() -> Iterator[str]:
    """The files that a manifest names are read when its run is computed again."""
    for digest, owner in named_by_records().items():
        try:
            files.get(digest)
        except files.StoreError as error:
            yield f"File {files.path_of(digest)} of {owner} is changed or missing. {error}."


def _recomputed(run: Run) -> Iterator[str]:
    manifest = read_manifest(run.manifest)
    again = compute(manifest.inputs(run, manifest.book()), manifest.recalled())
    kept = outcome_of(run)
    rows = {"charges": (again.charge_rows(), kept.charge_rows(), Charge)}
    if run.kind == CYCLE:
        now, then = (each.tables["requirements"].select(REQUIREMENT_COLUMNS) for each in (again, kept))
        rows["requirements"] = now, then, Requirement  # type: ignore[assignment]
    for name, (now, then, model) in rows.items():
        if not now.equals(then):
            yield f"Run {run.pk}, {run}, no longer recomputes: its {name} differ."
        if _in_database(model._meta.db_table, run, then) != then.rows():
            yield f"Run {run.pk}, {run}: the {name} in the database are not those that it computed."


def _in_database(table: str, run: Run, like: pl.DataFrame) -> list[tuple[object, ...]]:
    with connection.cursor() as cursor:
        cursor.execute(
            f"SELECT {', '.join(like.rename({'account': 'account_id'}).columns)} "
            f"FROM {table} WHERE run_id = %s ORDER BY id",
            [run.pk],
        )
        return list(cursor.fetchall())
