"""The admin of reference data, with buttons to add and edit it."""

from typing import Any

from django.http import HttpRequest

from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Button, Page
from margin_admin.pages.forms import user_of
from margin_admin.pages.links import staff_url
from margin_admin.pages.records import RecordAdmin


class EditedAdmin(RecordAdmin):
    """Reference data, which staff add and edit through the form of its feed."""

    feed: str
    empty = "There are none yet. Upload a book under Deliveries, or add one here."

    def list_buttons(self, user: User) -> list[Button]:
        label = f"Add a {self.opts.verbose_name}".replace("a a", "an a")
        return [Button(label, staff_url("enter", self.feed), primary=True)] if user.can(Power.ACT) else []

    def page(self, request: HttpRequest, record: Any) -> Page:
        edit = Button("Edit", staff_url("enter", self.feed, key=record.pk), primary=True)
        return Page(str(record), [self.facts(record)], [edit] if user_of(request).can(Power.ACT) else [])
