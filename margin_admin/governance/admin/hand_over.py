"""The owner and the notes, on the pages of a record that one shift hands to the next."""

from typing import Any

from django import forms
from django.db.models import Q

from margin_admin.governance import hand_over
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Table
from margin_admin.pages.forms import Done, text_area
from margin_admin.pages.lists.bulk_actions import BulkAction
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin

_NOBODY = "(nobody)"  # no user's name can have brackets


class _NoteForm(forms.Form):
    note = text_area("Note", "For colleagues. It cannot be edited, and no member sees it.")


class _OwnerForm(forms.Form):
    owner = forms.ModelChoiceField(User.holding(Power.ACT), required=False, empty_label="Nobody")
    note = text_area("Note (optional)", required=False, rows=2)


class _OwnerFilter(Filter):
    def narrow(self, records: Any, value: str) -> Any:
        return records.filter(Q(owner=None) if value == _NOBODY else Q(owner__username=value))


OWNER = Listed("Owner", lambda record: record.owner and str(record.owner), order="owner")
BY_OWNER = _OwnerFilter("owner", choices=lambda: [_NOBODY, *User.holding(Power.ACT).values_list("username", flat=True)])


def note_blocks(record: Any) -> list[Block]:
    """Returns the table of a record's notes, if it has any."""
    rows = [(event.at, event.actor, event.reason) for event in hand_over.notes_on(record)]
    return [Table("Notes", ["When", "Who", "Note"], rows)] if rows else []


class HandedOver(RecordAdmin):
    """Pages that can assign a record and add notes to it, for a model with an `owner`."""

    @Action("Add a note", _NoteForm)
    def note(self, user: User, record: Any, data: dict[str, Any]) -> Done:
        hand_over.add_note(user, record, data["note"])
        return Done("Noted.")

    @Action("Assign", _OwnerForm, initial=lambda record: {"owner": record.owner_id})
    def assign(self, user: User, record: Any, data: dict[str, Any]) -> Done:
        return self.assign_many(user, [record], data)

    @BulkAction("Assign", "Assign {}", _OwnerForm)
    def assign_many(self, user: User, records: list[Any], data: dict[str, Any]) -> Done:
        hand_over.assign(user, records, data["owner"], data["note"])
        return Done(f"Assigned to {data['owner'] or 'nobody'}.")
