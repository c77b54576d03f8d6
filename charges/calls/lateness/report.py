"""How promptly each member met the calls of a period. The page, its downloads and the API all show this."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

from django.db.models import QuerySet

from charges.calls.lateness.record import LATE, Lateness, Timeliness, lateness_of
from charges.calls.models import NOTHING, Call
from margin_admin.clock import in_new_york, today


@dataclass
class MemberRecord:
    """One member's sent calls in a period."""

    member: str
    counts: Counter[Timeliness] = field(default_factory=Counter)
    late_calls: dict[Call, Lateness] = field(default_factory=dict)

    @property
    def calls(self) -> int:
        return self.counts.total()

    @property
    def late(self) -> int:
        return len(self.late_calls)

    @property
    def late_amount(self) -> Decimal:
        """The whole amount of each late call, though part of it may have come in time."""
        return sum((call.amount for call in self.late_calls), NOTHING)

    @property
    def longest_minutes(self) -> int | None:
        return max((lateness.minutes or 0 for lateness in self.late_calls.values()), default=None)


def usual_period() -> tuple[dt.date, dt.date]:
    """The last 90 days."""
    return today() - dt.timedelta(days=89), today()


def by_member(calls: QuerySet[Call], first_day: dt.date, last_day: dt.date) -> list[MemberRecord]:
    """The record of each member that was sent any of these calls raised in those days, most often late first."""
    period = (in_new_york(first_day, dt.time.min), in_new_york(last_day, dt.time.max))
    sent = calls.filter(raised_at__range=period, notified_at__isnull=False).select_related("account").defer("basis")
    records: dict[str, MemberRecord] = {}
    for call in sent.order_by("id").iterator(2000):
        member = call.account.member_id
        record = records.setdefault(member, MemberRecord(member))
        lateness = lateness_of(call)
        record.counts[lateness.timeliness] += 1
        if lateness.timeliness in LATE:
            record.late_calls[call] = lateness
    return sorted(records.values(), key=lambda record: (-record.late, record.member))
