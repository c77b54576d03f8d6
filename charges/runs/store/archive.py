"""Archiving a run's charge rows, and restoring them. They are only a copy, for searching, of its stored file."""

import datetime as dt
from collections.abc import Callable

import polars as pl
from django.db import connection
from django.db.models import QuerySet

from charges.runs.models import Charge, Run
from charges.runs.store import results
from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import WORKER
from margin_admin.storage.files import StoreError

KEPT_FOR = dt.timedelta(days=400)  # as long as any page or later run looks back
ARCHIVED, RESTORED = "run.archived", "run.restored"
_AROUND = dt.timedelta(days=5)


def archive(by: Actor, runs: QuerySet[Run], after_each: Callable[[], None] = lambda: None) -> None:
    """Deletes the runs' charge rows, once they match their files: a run at a time, so that the lock is soon free."""
    for key in list(runs.values_list("pk", flat=True)):
        run = Run.objects.get(pk=key)
        rows = _from_its_file(run)
        if results.rows_in_database(Charge, run, rows) != rows.rows():
            raise Refusal(f"The charges of run {run.pk}, {run}, are not those in its file. Run verify.")
        with locked():
            if Run.objects.filter(pk=key, is_archived=False).update(is_archived=True):
                with connection.cursor() as cursor:
                    cursor.execute(f"DELETE FROM {Charge._meta.db_table} WHERE run_id = %s", [key])
                record(by, ARCHIVED, run, after={"rows": rows.height})
        after_each()


def restore(by: Actor, runs: QuerySet[Run], after_each: Callable[[], None] = lambda: None) -> None:
    """Puts archived runs' charge rows back, from their files."""
    for key in list(runs.filter(is_archived=True).values_list("pk", flat=True)):
        run = Run.objects.get(pk=key)
        rows = _from_its_file(run)
        with locked():
            if Run.objects.filter(pk=key, is_archived=True).update(is_archived=False):
                results.insert_table(Charge, run, rows)
                record(by, RESTORED, run, after={"rows": rows.height})
        after_each()


def _from_its_file(run: Run) -> pl.DataFrame:
    try:
        return results.searchable_charges(run)
    except StoreError as error:
        raise StoreError(f"Run {run.pk}, {run}, was left as it is. {error}") from None


def restore_around(run: Run) -> None:
    """Restores the runs within days of this one, since a rerun's calls rest on the checks beside it."""
    restore(WORKER, Run.objects.filter(division=run.division, date__range=(run.date - _AROUND, run.date + _AROUND)))
