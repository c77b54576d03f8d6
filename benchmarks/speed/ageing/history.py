"""Years of working days, made in bulk as copies of one real day."""

import datetime as dt
from collections import defaultdict
from copy import copy
from typing import Any, TypeVar

import polars as pl
from django.db import models

from charges.calls.models import Call
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.store import book
from charges.runs.models import Charge, Requirement, Run
from charges.runs.replay import CARRIED
from margin_admin.clock import AsOf
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent
from margin_admin.jobs.models import Email
from margin_admin.storage import bulk, files

Record = TypeVar("Record", bound=models.Model)
_ROWS, _CHARGES = 200, 40  # of a part, and of a run
_CALLS, _EMAILS, _EVENTS = 10, 5, 80  # of a day
_RECALLED = dt.timedelta(days=380)


def _moved(record: Record, by: dt.timedelta, **changes: Any) -> Record:
    """A new record, with each of its dates and times so much later."""
    later = copy(record)
    later.pk = None
    for field in record._meta.concrete_fields:
        value = getattr(record, field.attname)
        if isinstance(value, dt.date):
            setattr(later, field.attname, value + by)
        elif isinstance(value, AsOf):
            setattr(later, field.attname, AsOf(value.day + by, value.time))
    for name, value in changes.items():
        setattr(later, name, value)
    return later


def _moved_rows(rows: pl.DataFrame, by: dt.timedelta) -> pl.DataFrame:
    return rows.with_columns(pl.col(pl.Date, pl.Datetime) + by)


class Day:
    """All that the store holds of one day."""

    def __init__(self, day: dt.date) -> None:
        self.day = day
        self.parts = list(StoredPart.objects.filter(first__gte=AsOf(day, dt.time.min)).select_related("delivery"))
        self.rows = {part: book.as_part(part).load().head(_ROWS) for part in self.parts}
        self.runs = list(Run.objects.filter(date=day).order_by("id"))
        self.calls = list(Call.objects.filter(run__date=day).order_by("id")[:_CALLS])
        self.charges = {run: pl.DataFrame(list(run.charges.values()[:_CHARGES])) for run in self.runs}
        self.requirements = list(Requirement.objects.filter(run__date=day))
        self.emails = list(Email.objects.filter(created_at__date=day)[:_EMAILS])
        self.events = list(AuditEvent.objects.filter(at__date=day).order_by("sequence")[:_EVENTS])

    def repeat(self, days: list[dt.date]) -> None:
        for start in range(0, len(days), 100):
            gaps = [day - self.day for day in days[start : start + 100]]
            with audit.locked():
                self._deliver(gaps)
                for gap in gaps:
                    self._run(gap, is_recalled=days[-1] - self.day - gap < _RECALLED)

    def _deliver(self, gaps: list[dt.timedelta]) -> None:
        sequence = book.latest_delivery()[0]
        originals = list(dict.fromkeys(part.delivery for part in self.parts))
        deliveries: dict[tuple[dt.timedelta, Delivery], Delivery] = {}
        for gap in gaps:
            for original in originals:
                deliveries[gap, original] = _moved(original, gap, sequence=sequence + len(deliveries) + 1)
        bulk.insert(list(deliveries.values()))

        parts, pieces, filled = [], defaultdict(list), defaultdict[str, int](int)
        for gap in gaps:
            for part, rows in self.rows.items():
                place = {"offset": filled[part.feed], "rows": rows.height}
                parts.append(_moved(part, gap, delivery=deliveries[gap, part.delivery], **place))
                pieces[part.feed].append(_moved_rows(rows, gap))
                filled[part.feed] += rows.height
        digests = {feed: files.put_frame(pl.concat(own)) for feed, own in pieces.items()}
        for part in parts:
            part.digest = digests[part.feed]
        bulk.insert(parts)

    def _run(self, gap: dt.timedelta, is_recalled: bool) -> None:
        runs = {run.pk: _moved(run, gap) for run in self.runs}
        for run in runs.values():
            if is_recalled and run.kind == "cycle":  # later runs read these, so each needs files of its own
                carried = {name: files.get_frame(digest) for name, digest in run.tables.items() if name in CARRIED}
                run.tables = run.tables | {
                    name: files.put_frame(_moved_rows(rows, gap)) for name, rows in carried.items()
                }
        bulk.insert(list(runs.values()))
        charges = [rows.with_columns(run_id=runs[run.pk].pk) for run, rows in self.charges.items() if rows.height]
        in_cents = (pl.col("amount") * 100).cast(pl.Int64)
        bulk.insert_frame(Charge, pl.concat(charges, how="vertical_relaxed").drop("id").with_columns(in_cents))
        bulk.insert([_moved(each, gap, run=runs[each.run_id]) for each in self.requirements])
        bulk.insert([_moved(call, gap, run=runs[call.run_id], status=Call.Status.HISTORICAL) for call in self.calls])
        bulk.insert([_moved(email, gap) for email in self.emails])
        audit.append([_moved(event, gap) for event in self.events])
