"""When a relief ended, and the book as the house knew it then."""

import datetime as dt
from dataclasses import dataclass

from django.db.models import Max, Min

from charges.calls.models import CycleWaiver, Relief
from charges.engine.inputs import CYCLE
from charges.feeds.book import Book
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.store.book import book_of
from charges.runs.models import Run, current
from margin_admin.clock import AsOf, now
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent
from parameters.calendars.closures import calendars


@dataclass(frozen=True)
class Ending:
    until: AsOf  # the last time whose data counts
    at: dt.datetime  # a cycle's data counts, and comes in after its time, so this is when that cycle had run


def ending_of(relief: Relief) -> Ending | None:
    """Returns how an approved relief ended, or None if it has not."""
    if not relief.approved_at:
        return None
    ending = _of_a_calls(relief) if relief.call_id else _of_a_cycles(relief.terms)
    return ending and Ending(ending.until, max(ending.at, relief.approved_at))


def _of_a_calls(relief: Relief) -> Ending | None:
    call = relief.intraday_call
    by_cycle = _first_cycle(call.division, as_of__gt=call.as_of)
    expiry = relief.expires_at
    if expiry and expiry <= (by_cycle.at if by_cycle else now()):
        return Ending(min(AsOf.of(expiry), by_cycle.until) if by_cycle else AsOf.of(expiry), expiry)
    return by_cycle


def _of_a_cycles(terms: CycleWaiver) -> Ending | None:
    """It ends with the first cycle that it does not cover: the close of its last Business Day."""
    assert terms.version
    closed = audit.history(terms.version).filter(action__in=["schedule.ended", "schedule.withdrawn"]).first()
    by_request = Ending(AsOf.of(closed.at), closed.at) if closed else None
    if terms.version.withdrawn:
        return by_request
    last_day = calendars()[terms.division].shift(terms.last_day + dt.timedelta(days=1), -1)
    by_cycle = _first_cycle(terms.division, as_of__gte=AsOf(last_day))
    if by_cycle and by_request and by_request.at > by_cycle.at:  # it was ended at once
        return Ending(max(by_request.until, by_cycle.until), by_request.at)
    return by_cycle


def _first_cycle(division: str, **when: AsOf) -> Ending | None:
    cycle = current(division=division, kind=CYCLE, **when).last()
    if not cycle:
        return None
    tries = Run.objects.filter(division=division, as_of=cycle.as_of).exclude(manifest="")
    return Ending(cycle.as_of, tries.aggregate(first=Min("finished_at"))["first"])


def book_at(moment: dt.datetime) -> Book:
    """Returns the book with the deliveries that had been stored by then, less those withdrawn by then."""
    last = AuditEvent.objects.filter(action="delivery.stored", at__lte=moment).values_list("subject_id", flat=True)[0]
    delivery = Delivery.objects.get(pk=last)
    parts = StoredPart.objects.filter(delivery__sequence__lte=delivery.sequence)
    withdrawals = AuditEvent.objects.filter(action="delivery.withdrawn", at__lte=moment)
    withdrawn = parts.filter(delivery__in=[int(key) for key in withdrawals.values_list("subject_id", flat=True)])
    last_part = parts.aggregate(last=Max("pk"))["last"]
    return book_of(delivery.reference, range(last_part + 1), list(withdrawn.values_list("pk", flat=True)))
