"""Cancelling long work that a person asked for, such as a study or a pack."""

from typing import Any

from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import Power


@locked()
def cancel(by: Actor, work: Any) -> None:
    """Cancels a record whose status is among its model's `UNDER_WAY`. Its jobs stop when they next report."""
    require(by, Power.ACT)
    under_way = type(work).objects.filter(pk=work.pk, status__in=work.UNDER_WAY)
    if not under_way.update(status=work.Status.CANCELLED, finished_at=now()):
        raise Conflict("It has already ended.")
    work.refresh_from_db()
    record(by, f"{work._meta.model_name}.cancelled", work)
