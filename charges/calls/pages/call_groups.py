"""Many calls summed, by their member or by the security that caused them."""

import re
from collections.abc import Callable
from typing import Any

from django.db.models import Count, Min, Q, QuerySet, Sum

from charges.calls import queries
from charges.calls.models import NOTHING, Call
from charges.calls.wire_references import CALL, number_quoted
from margin_admin.pages.blocks import BAD, Badge, Col, Link, Table, Tiles, money, number, time_left
from margin_admin.pages.links import list_url, member_link, security_link
from margin_admin.words import counted

NO_SECURITY = "(none)"  # no code can have brackets
_IN_REVIEW = Q(status=Call.Status.REVIEW)
_SHOWN = 5


def call_number(sought: str) -> int:
    """The number in "12", "#12", "call 12", "Call 12 on ALDER-D" or its reference. Otherwise 0, which no call has."""
    if number := number_quoted(sought, CALL):
        return number
    found = re.fullmatch(r"(?:call)?\s*#?([0-9]{1,18})(?: on .*)?", sought.strip(), re.IGNORECASE)
    return int(found[1]) if found else 0


def _unannotated(calls: QuerySet[Call]) -> QuerySet[Call]:
    """The same calls without a list's annotations, which would be worked out again for every sum."""
    return Call.objects.filter(pk__in=calls.values("pk")).order_by()


def total_tiles(calls: QuerySet[Call]) -> Tiles:
    """Tiles of what these calls come to: called, owed, in review and overdue."""
    found = _unannotated(calls).aggregate(
        calls=Count("pk"),
        members=Count("account__member", distinct=True),
        all=Sum("called", default=NOTHING),
        owed=Sum(Call.OWED, default=NOTHING),
        in_review=Count("pk", filter=_IN_REVIEW),
        unsent=Sum(Call.OWED, filter=_IN_REVIEW, default=NOTHING),
        late=Count("pk", filter=queries.overdue()),
        overdue=Sum(Call.OWED, filter=queries.overdue(), default=NOTHING),
    )
    rows = [
        (f"Called: {counted(found['calls'], 'call')} on {counted(found['members'], 'member')}", found["all"]),
        ("Owed", found["owed"]),
        (f"In review: {counted(found['in_review'], 'call')}", found["unsent"]),
        (f"Overdue: {counted(found['late'], 'call')}", found["overdue"]),
    ]
    return Tiles("", rows)


def _groups(calls: QuerySet[Call], field: str) -> list[dict[str, Any]]:
    groups = _unannotated(calls).values(field)
    groups = groups.annotate(
        calls=Count("pk"),
        in_review=Count("pk", filter=_IN_REVIEW),
        all=Sum("called"),
        owed=Sum(Call.OWED),
        deadline=Min("due_at", filter=Q(status=Call.Status.NOTIFIED, awaits_telling=False)),
    )
    return [dict(group, key=group[field]) for group in groups.order_by("-owed", "-all", field)]


def _table(
    label: str, groups: list[dict[str, Any]], name: Callable[[str], Any], address: Callable[[str], str]
) -> tuple[list[str], Table]:
    keys = [group["key"] or NO_SECURITY for group in groups]
    rows = [
        [
            name(group["key"]),
            Link(group["calls"], address(key)),
            group["in_review"],
            group["all"],
            group["owed"],
            time_left(group["deadline"]),
        ]
        for key, group in zip(keys, groups, strict=True)
    ]
    columns: list[str | Col] = [label, number("Calls"), number("In review"), money("Called"), money("Owed")]
    return keys, Table(f"By {label.lower()}", [*columns, "First deadline"], rows)


def grouped_by_member(calls: QuerySet[Call], address: Callable[[str], str]) -> tuple[list[str], Table]:
    """These calls summed by member: each row's key, and the table."""
    return _table("Member", _groups(calls, "account__member"), member_link, address)


def grouped_by_security(calls: QuerySet[Call], address: Callable[[str], str]) -> tuple[list[str], Table]:
    """These calls summed by the security that caused them: each row's key, and the table."""
    return _table("Security", _groups(calls, "security"), _cause, address)


def _cause(security: str) -> Any:
    return security_link(security) or "No single security"


def causes_table(calls: QuerySet[Call], title: str, suspected: frozenset[str] = frozenset()) -> Table:
    """A table of the few securities behind the most that is owed."""
    groups = _groups(calls, "security")
    rows = []
    for group in groups[:_SHOWN]:
        security = group["key"]
        name = [_cause(security), Badge("Suspect", BAD)] if security in suspected else _cause(security)
        own = list_url("calls_call", state="open", security=security or NO_SECURITY)
        rows.append([name, Link(group["calls"], own), group["owed"]])
    more = None
    if len(groups) > _SHOWN:
        more = Link(f"All {len(groups):,} causes", list_url("calls_call", state="open", group="security"))
    return Table(title, ["Largest cause", number("Calls"), money("Owed")], rows, "No call is open.", more=more)
