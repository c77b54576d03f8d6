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
    """An event's action in words, such as "Notice published" for notice.published."""
    if action.startswith("sign_in."):
        return "Sign-in failed: " + action.removeprefix("sign_in.").replace("_", " ").replace("sso", "single sign-on")
    return action.replace(".", " ").replace("_", " ").capitalize()


def to_the_second(at: dt.datetime) -> Figure:
    """A time that a page shows with its seconds."""
    return Figure(at, Unit.SECONDS)


def _flattened(values: Any, path: str = "") -> dict[str, Any]:
    if isinstance(values, list) and any(isinstance(each, dict | list) for each in values):
        values = dict(enumerate(values, 1))
    if not isinstance(values, dict):
        return {path: None if values == "" else values}
    names = {key: f"{path} · {key}".removeprefix(" · ").replace("_", " ") for key in values}
    return {name: leaf for key, value in values.items() for name, leaf in _flattened(value, names[key]).items()}


def change_rows(event: AuditEvent) -> list[tuple[str, Any, Any]]:
    """The name, old value and new value of each thing that an event changed."""
    before, after = map(_flattened, event.changes)
    return [(name, before.get(name), after.get(name)) for name in before | after if before.get(name) != after.get(name)]


def trail_table(events: QuerySet[AuditEvent], user: User) -> Table:
    """A record's audit trail, cut short with a link to the rest if it is long."""
    shown = list(events[: _SHOWN + 1])
    may_open = user.can(Power.VIEW)
    rows = []
    for event in shown[:_SHOWN]:
        at = to_the_second(event.at)
        when = link(event, at) if may_open else at
        rows.append((when, event.actor, action_words(event.action), event.reason[:300] or None))
    table = Table("Audit trail", ["When", "Who", "What", "Why"], rows, "Nothing has been done to this record.")
    if len(shown) > _SHOWN and may_open:
        url = list_url("governance_auditevent", subject_type=shown[0].subject_type, subject_id=shown[0].subject_id)
        table.more = Link("Every event", url)
    return table
