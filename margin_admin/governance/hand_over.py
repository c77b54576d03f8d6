"""An owner and notes, on any record that one shift may hand to the next. A note is an audit event, so it stays."""

from collections.abc import Sequence
from typing import Any

from django.db.models import Model, QuerySet

from margin_admin.errors import Fault, Refusal
from margin_admin.governance import audit
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import AuditEvent, User
from margin_admin.governance.roles import Power


@locked()
def add_note(by: User, record: Model, text: str) -> None:
    """Adds a note to a record."""
    require(by, Power.ACT)
    if not text.strip():
        raise Refusal(Fault("Enter a note.", column="note"))
    audit.record(by, f"{record._meta.model_name}.noted", record, text.strip())


def notes_on(record: Model) -> QuerySet[AuditEvent]:
    """Returns a record's notes, newest first."""
    return audit.history(record).filter(action=f"{record._meta.model_name}.noted")


@locked()
def assign(by: User, records: Sequence[Any], owner: User | None, note: str = "") -> None:
    """Gives records of one model an owner, or none, with an optional note."""
    require(by, Power.ACT)
    if owner and not owner.can(Power.ACT):
        raise Refusal(Fault(f"{owner} cannot be the owner, since their role may not {Power.ACT}.", column="owner"))
    model = type(records[0])
    stored = model.objects.filter(pk__in=[record.pk for record in records])
    owners = dict(stored.values_list("pk", "owner__username"))
    stored.update(owner=owner)
    events = []
    name = model._meta.model_name
    for record in records:
        after = {"owner": owner and owner.username}
        events.append(audit.event(by, f"{name}.assigned", record, before={"owner": owners[record.pk]}, after=after))
        if note.strip():
            events.append(audit.event(by, f"{name}.noted", record, note.strip()))
    audit.append(events)
