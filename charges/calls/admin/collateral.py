"""The staff's collateral pages, and the returns and substitutions that have been approved."""

from typing import Any

from django.contrib import admin
from django.db.models import Q, QuerySet

from charges.calls.admin.forms import awaiting_approval
from charges.calls.collateral import changes
from charges.calls.models import CollateralChange
from charges.calls.pages import collateral
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import BUSY, GOOD, Badge, Button, Link
from margin_admin.pages.forms import Done, ReasonForm
from margin_admin.pages.links import link, list_url, staff_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page

staff_page("calls/collateral/", "collateral")(collateral.collateral)
staff_page("calls/collateral/change/", "change_collateral", Power.ACT)(collateral.change)


def _status(change: CollateralChange) -> Badge:
    if change.cancelled_at:
        return Badge("Cancelled")
    return Badge("Completed", GOOD) if change.shown_at else Badge("Set aside", BUSY)


@admin.register(CollateralChange)
class _ChangeAdmin(RecordAdmin):
    columns = [
        Listed("Change", str),
        Listed("Account", lambda each: Link(each.account_id, staff_url("collateral", account=each.account_id))),
        Listed("What", lambda change: changes.describe_legs(change.legs)),
        Listed("Approved", lambda change: link(change.proposal, change.approved_at), order="approved_at"),
        Listed("Status", _status),
    ]
    filters = [
        Filter("status", choices={"aside": "Set aside"}, conditions={"aside": Q(shown_at=None, cancelled_at=None)}),
        Filter("account"),
    ]
    search_fields = ["account__code"]
    dated_by = "approved_at"
    empty = "No return of securities or substitution has been approved."

    def records(self, user: User) -> QuerySet[CollateralChange]:
        return CollateralChange.objects.select_related("proposal")

    def list_buttons(self, user: User) -> list[Button]:
        return [Button("Returns of excess", list_url("calls_excessreturn"))]

    @Action("Ask to cancel", ReasonForm, offered=lambda user, each: not each.cancelled_at and not each.shown_at)
    def cancel(self, user: User, change: CollateralChange, data: dict[str, Any]) -> Done:
        proposal = changes.request_cancellation(user, change, data["reason"])
        return awaiting_approval(proposal)
