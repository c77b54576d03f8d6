"""Whether one call was met on time, and if not, how late it was."""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import dataclass

from django.db import models

from charges.calls.lifecycle.amounts import Changes
from charges.calls.models import Call
from margin_admin.clock import now


class Timeliness(models.TextChoices):
    ON_TIME = "on_time", "On time"
    PAID_LATE = "paid_late", "Paid late"
    UNPAID = "unpaid", "Late, and unpaid"
    SUPERSEDED_LATE = "superseded_late", "Superseded while late"
    UNKNOWN = "unknown", "Not known"  # an earlier release heard of its money after the deadline, and kept no more
    NOT_DUE = "not_due", "Not yet due"
    NEVER_DUE = "never_due", "Never fell due"  # waived, cancelled, or superseded in time


LATE = (Timeliness.PAID_LATE, Timeliness.UNPAID, Timeliness.SUPERSEDED_LATE)


@dataclass(frozen=True)
class Lateness:
    timeliness: Timeliness
    minutes: int | None = None  # how late, rounded up. None unless it was late


def lateness_of(call: Call) -> Lateness:
    """Judges a call by when its money came, or for want of that by how long it went unpaid."""
    deadline = call.late_after
    if call.is_open:
        return _judged(now(), deadline, Timeliness.NOT_DUE, Timeliness.UNPAID)
    if call.status == Call.Status.SUPERSEDED:
        ended_at = call.overtaken_at or call.closed_at
        return _judged(ended_at, deadline, Timeliness.NEVER_DUE, Timeliness.SUPERSEDED_LATE)
    if call.status != Call.Status.PAID:
        return Lateness(Timeliness.NEVER_DUE)
    if not call.paid_at and deadline and call.closed_at and call.closed_at > deadline:
        return Lateness(Timeliness.UNKNOWN)
    return _judged(call.paid_at, deadline, Timeliness.ON_TIME, Timeliness.PAID_LATE)


def _judged(at: dt.datetime | None, deadline: dt.datetime | None, in_time: Timeliness, late: Timeliness) -> Lateness:
    if not at or not deadline or at <= deadline:
        return Lateness(in_time)
    return Lateness(late, math.ceil((at.timestamp() - deadline.timestamp()) / 60))


def carry_lateness(calls: list[Call], changes: Changes) -> None:
    """Makes each of these calls late from the deadline of any late one that it superseded. They are oldest first."""
    missed = defaultdict[int, list[dt.datetime]](list)
    for call in calls:
        if call.pk in missed:
            changes.carry(call, min(missed[call.pk], default=None))
        if call.superseded_by_id:
            deadlines = missed[call.superseded_by_id]
            if call.late_after and lateness_of(call).timeliness == Timeliness.SUPERSEDED_LATE:
                deadlines.append(call.late_after)
