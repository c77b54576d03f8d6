"""Loads the movements that bear on accounts' ledgers, and the payments and requests that may be taken for them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from django.db.models import F, Q

from charges.calls.collateral.timeline import ApprovedMovement, UnapprovedRequest
from charges.calls.ledger.cash import POSTING_TIME
from charges.calls.models import Movement, RecordedPayment
from charges.calls.movements.asked import asked_in, unapproved_since
from charges.calls.movements.legs import outgoing
from charges.calls.movements.wires import Wire
from margin_admin.clock import AsOf, now
from margin_admin.units import cents
from parameters.calendars.closures import calendars

_LOOK_BACK = dt.timedelta(days=7)  # enough to tell which payments were still to be shown when a movement was asked for


def movements_since(since: Mapping[str, dt.datetime | None]) -> dict[str, list[Movement]]:
    """Each account's movements, oldest first, that were awaited at its time, or when one of those was asked for."""
    found = defaultdict[str, list[Movement]](list)
    reach = dict(since)
    for movement in _latest_first(reach):
        start = reach[movement.account_id]
        if not start or not movement.shown_at or movement.shown_at >= start:
            found[movement.account_id].append(movement)
            reach[movement.account_id] = start and min(start, as_fact(movement).at)
    for own in found.values():
        own.sort(key=lambda movement: movement.approved_at)
    return found


def _latest_first(reach: Mapping[str, dt.datetime | None]) -> Iterator[Movement]:
    """The movements that were awaited at these accounts' times. It reads further back as the caller moves those."""
    standing = Movement.objects.filter(account__in=list(reach), cancelled_at=None)
    standing = standing.order_by(F("shown_at").desc(nulls_first=True))
    wanted_whole = Q(account__in=[account for account, start in reach.items() if not start])
    read_from = min(filter(None, reach.values()), default=now())
    yield from standing.filter(wanted_whole | Q(shown_at=None) | Q(shown_at__gte=read_from))
    while (earliest := min(filter(None, reach.values()), default=read_from)) < read_from:
        yield from standing.filter(~wanted_whole, shown_at__gte=earliest, shown_at__lt=read_from)
        read_from = earliest


def as_fact(movement: Movement) -> ApprovedMovement[Movement]:
    """A movement as the timeline of its account's collateral takes it."""
    return ApprovedMovement(movement, movement.legs, movement.asked_at, movement.approved_at, movement.paid_at)


def needs_facts_from(movement: Movement) -> dt.datetime:
    """The time from which balances and payments are needed to match a movement."""
    return as_fact(movement).at - _LOOK_BACK


def requests_beside(movements: Mapping[str, list[Movement]]) -> dict[str, list[UnapprovedRequest[Movement]]]:
    """The unapproved requests to take something out, of each account that has movements."""
    found = defaultdict[str, list[UnapprovedRequest[Movement]]](list)
    every = [movement for own in movements.values() for movement in own]
    if not every:
        return found
    being_tried = {movement.proposal_id for movement in every}
    for proposal in unapproved_since(min(map(needs_facts_from, every))):
        asked = asked_in(proposal)
        if movements.get(asked.account) and outgoing(asked.legs) and proposal.pk not in being_tried:
            key = Movement(pk=-proposal.pk)  # it is never stored
            found[asked.account].append(UnapprovedRequest(key, asked.legs, proposal.created_at, proposal.closed_at))
    return found


def wires_beside(
    movements: Mapping[str, list[Movement]], division: str, struck_at: Callable[[AsOf], dt.datetime]
) -> dict[str, list[Wire]]:
    """The recorded payments of each account that has movements."""
    found = defaultdict[str, list[Wire]](list)
    first = {account: min(map(needs_facts_from, own)) for account, own in movements.items() if own}
    if not first:
        return found
    calendar = calendars()[division]
    payments = RecordedPayment.objects.filter(account__in=list(first), made_at__gte=min(first.values()))
    for payment in payments.filter(was_a_mistake=False, repeats=None, replaced_by=None):
        day = AsOf.of(payment.made_at).day
        previous_close = struck_at(AsOf(calendar.shift(day, -1)))
        shown_by = struck_at(AsOf(calendar.shift(day, 1)))
        if not payment.bank_reference and calendar.is_business_day(day):
            close = struck_at(AsOf(day))
            if payment.made_at + POSTING_TIME <= close:  # after that it no longer counts, and may never have come
                shown_by = close
        wire = Wire(payment.made_at, cents(payment.amount), previous_close, shown_by, payment.reversed_at)
        found[payment.account_id].append(wire)
    return found
