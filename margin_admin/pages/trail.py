"""Audit events as a reader sees them."""

import datetime as dt
from typing import Any

from django.db.models import QuerySet

from margin_admin.governance.models import AuditEvent, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Figure, Link, Table
from margin_admin.pages.links import link, list_url
from margin_admin.units import Unit

_SHOWN = 20


def action_words(action: str) -> str:
    return action.replace(".", " ").replace("_", " ").capitalize()


def to_the_second(at: dt.datetime) -> Figure:
    return Figure(at, Unit.SECONDS)


def flattened(values: Any, path: str = "") -> dict[str, Any]:
    if isinstance(values, list) and any(isinstance(each, dict | list) for each in values):
        values = dict(enumerate(values, 1))
    if not isinstance(values, dict):
        return {path: None if values == "" else values}
    names = {key: f"{path} · {key}".removeprefix(" · ").replace("_", " ") for key in values}
    return {name: leaf for key, value in values.items() for name, leaf in flattened(value, names[key]).items()}


def change_rows(event: AuditEvent) -> list[tuple[str, Any, Any]]:
    before, after = map(flattened, event.changes)
    return [(name, before.get(name), after.get(name)) for name in before | after if before.get(name) != after.get(name)]


def trail_table(events: QuerySet[AuditEvent], user: User) -> Table:
    shown, may_open = list(events[: _SHOWN + 1]), user.can(Power.VIEW)

    def when(event: AuditEvent) -> Any:
        return link(event, to_the_second(event.at)) if may_open else to_the_second(event.at)

    rows = [
        (when(event), event.actor, action_words(event.action), event.reason[:300] or None) for event in shown[:_SHOWN]
    ]
    more = None
    if len(shown) > _SHOWN and may_open:
        more = Link(
            "Every event",
            list_url("governance_auditevent", subject_type=shown[0].subject_type, subject_id=shown[0].subject_id),
        )
    return Table(
        "Audit trail", ["When", "Who", "What", "Why"], rows, "Nothing has been done to this record.", more=more
    )
