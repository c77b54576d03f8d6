"""Lateness as blocks: on one call, and as the report's tables."""

from collections.abc import Callable
from typing import Any

from charges.calls.lateness.record import Lateness, Timeliness, lateness_of
from charges.calls.lateness.report import MemberRecord
from charges.calls.models import Call
from margin_admin.pages.blocks import BAD, GOOD, Badge, Col, Link, Named, Table, money, number, span_words

_COUNTED = (Timeliness.ON_TIME, Timeliness.PAID_LATE, Timeliness.UNPAID, Timeliness.SUPERSEDED_LATE)


def lateness_badge(call: Call) -> Badge | None:
    """Says whether the call was paid on time, or how late it is. None if it has not fallen due."""
    lateness = lateness_of(call)
    if lateness.timeliness == Timeliness.ON_TIME:
        return Badge("Paid on time", GOOD)
    if lateness.timeliness == Timeliness.UNKNOWN:
        return Badge("Time of payment not known")
    if lateness.minutes is None:
        return None
    late = f"{span_words(lateness.minutes)} late"
    if lateness.timeliness == Timeliness.PAID_LATE:
        return Badge(f"Paid {late}", BAD)
    return Badge(late if call.is_open else f"{late} when superseded", BAD)


def lateness_rows(call: Call) -> list[tuple[str, Any]]:
    """The rows of a call's facts that go under its deadline."""
    rows: list[tuple[str, Any]] = []
    if call.first_due_at and call.first_due_at != call.due_at:
        rows.append(("First deadline", call.first_due_at))
    if call.carried_due_at:
        rows.append(("Deadline of the overdue call that it superseded", call.carried_due_at))
    elif call.missed_due_at and call.missed_due_at != call.first_due_at:
        rows.append(("Deadline that was missed", call.missed_due_at))
    if call.paid_at:
        rows.append(("The money came", call.paid_at))
    if badge := lateness_badge(call):
        rows.append(("On record", badge))
    return rows


def members_table(records: list[MemberRecord], member_url: Callable[[str], str] | None = None) -> Table:
    """One row for each member."""
    rows = []
    for record in records:
        name = Named(record.member)
        counts = [record.counts[timeliness] for timeliness in _COUNTED]
        others = record.calls - sum(counts)
        member = Link(name, member_url(record.member)) if member_url else name
        rows.append([member, record.calls, *counts, others, record.late_amount, record.longest_minutes])
    labels = ["Calls sent", *(timeliness.label for timeliness in _COUNTED), "Other"]
    columns: list[str | Col] = ["Member", *map(number, labels), money("Amount late"), number("Longest (minutes)")]
    note = "Other calls are not yet due or never fell due, or an earlier release did not keep when they were paid."
    return Table("By member", columns, rows, "No call was sent in these dates.", note)


def late_calls_table(records: list[MemberRecord], call_url: Callable[[Call], str]) -> Table:
    """One row for each late call, newest first."""
    late: dict[Call, Lateness] = {}
    for record in records:
        late |= record.late_calls
    rows = []
    for call in sorted(late, key=lambda call: -call.pk):
        rows.append(
            [
                Link(str(call), call_url(call)),
                Named(call.account.member_id),
                call.amount,
                call.first_due_at,
                call.late_after,
                call.paid_at,
                late[call].minutes,
                Badge(late[call].timeliness.label, BAD),
            ]
        )
    times = ["First deadline", "Late from", "The money came"]
    columns: list[str | Col] = ["Call", "Member", money("Amount"), *times, number("Minutes late"), "On record"]
    note = "A call that supersedes an overdue one is late from that one's deadline, so both are listed."
    return Table("Late calls", columns, rows, "No call was late in these dates.", note, paged=True)
