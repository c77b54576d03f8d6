"""The staff's list of deposits, returns and substitutions."""

from typing import Any

from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest

from charges.calls.admin.forms import awaiting_approval
from charges.calls.models import Movement
from charges.calls.movements import service
from charges.calls.movements.legs import describe_legs
from margin_admin.governance.models import AuditEvent, User
from margin_admin.pages.blocks import BUSY, GOOD, Badge, Link, Page
from margin_admin.pages.forms import Done, ReasonForm, user_of
from margin_admin.pages.links import link, staff_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.trail import trail_table
from margin_admin.units import Unit

_BADGES = {
    "awaited": Badge("Awaiting a balance", BUSY),
    "set_aside": Badge("Set aside", BUSY),
    "paid": Badge("Paid by the bank", BUSY),
    "shown": Badge("Completed", GOOD),
    "cancelled": Badge("Cancelled"),
}


@admin.register(Movement)
class _MovementAdmin(RecordAdmin):
    columns = [
        Listed("Movement", str),
        Listed("Account", lambda each: Link(each.account_id, staff_url("collateral", account=each.account_id))),
        Listed("What", lambda each: describe_legs(each.legs)),
        Listed("Value returned", "returned", Unit.DOLLARS, "returned"),
        Listed("Approved", lambda each: link(each.proposal, each.approved_at), order="approved_at"),
        Listed("Status", lambda each: _BADGES[each.status]),
    ]
    filters = [
        Filter(
            "status",
            choices={"aside": "Not shown by a balance", "cancelled": "Cancelled"},
            conditions={"aside": Q(shown_at=None, cancelled_at=None), "cancelled": Q(cancelled_at__isnull=False)},
        ),
        Filter("account"),
    ]
    search_fields = ["account__code"]
    dated_by = "approved_at"
    empty = "No deposit, return or substitution has been approved. Ask for one from an account's collateral page."

    def records(self, user: User) -> QuerySet[Movement]:
        return Movement.objects.select_related("proposal")

    def page(self, request: HttpRequest, movement: Movement) -> Page:
        more = [
            ("Reference for the wire", movement.reference if movement.cash_out else None),
            ("Asked for", movement.asked_at),
            ("Paid by the bank", movement.paid_at),
            ("Shown by the balance of", movement.shown_at),
            ("Cancelled", movement.cancelled_at),
        ]
        page = Page(str(movement), [self.facts(movement, *(row for row in more if row[1]))])
        if movement.formerly:
            subject_type, subject_id = movement.formerly.split()
            earlier = AuditEvent.objects.filter(subject_type=subject_type, subject_id=subject_id)
            trail = trail_table(earlier, user_of(request))
            trail.title = "Audit trail before the upgrade"
            page.blocks.append(trail)
        return page

    @Action("Ask to cancel", ReasonForm, offered=lambda user, each: not service.bar_to_cancelling(each))
    def cancel(self, user: User, movement: Movement, data: dict[str, Any]) -> Done:
        return awaiting_approval(service.request_cancellation(user, movement, data["reason"]))
