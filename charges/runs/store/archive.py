"""A run's charge rows are a copy, for searching, of its stored file. Archiving drops the copy, and loses nothing."""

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
    """A run at a time, so that the lock is never held for long."""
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
        return results.outcome_of(run).charge_rows()
    except StoreError as error:
        raise StoreError(f"Run {run.pk}, {run}, was left as it is. {error}") from None


def restore_around(run: Run) -> None:
    """A rerun's calls are worked out from the charges of the checks beside it."""
    restore(WORKER, Run.objects.filter(division=run.division, date__range=(run.date - _AROUND, run.date + _AROUND)))
