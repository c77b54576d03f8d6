"""Clears what is of no further use: ended sessions, and jobs that were done over a week ago."""

import datetime as dt
from typing import Any

from django.contrib.sessions.models import Session
from django.db.models import QuerySet

from margin_admin.clock import now
from margin_admin.jobs.models import Job

_KEPT_FOR = dt.timedelta(days=7)
_AT_ONCE = 500  # so that a backlog of years goes over many ticks


def delete_old_records() -> None:
    """Deletes some of the ended sessions and old jobs. Each tick calls it."""
    _delete(Session.objects.filter(expire_date__lt=now()))
    oldest = list(Job.objects.filter(status=Job.Status.DONE).order_by("id").values_list("pk", flat=True)[:_AT_ONCE])
    _delete(Job.objects.filter(pk__in=oldest, not_before__lt=now() - _KEPT_FOR))


def _delete(records: QuerySet[Any]) -> None:
    if keys := list(records.values_list("pk", flat=True)[:_AT_ONCE]):
        records.model.objects.filter(pk__in=keys).delete()
