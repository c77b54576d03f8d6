"""The Alerts pages."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse

from margin_admin.governance import alerts
from margin_admin.governance.admin.hand_over import BY_OWNER, OWNER, HandedOver, note_blocks
from margin_admin.governance.models import Alert, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import BAD, WARN, Badge, Button, FormBlock, Page, Text
from margin_admin.pages.forms import Done, ReasonForm, bound, form_page, text_area, user_of
from margin_admin.pages.links import list_url, staff_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action
from margin_admin.pages.sections import sidebar_count
from margin_admin.pages.site import staff_page

_CANNOT_REOPEN = "Clear this alert? It cannot be opened again."


class _FindingForm(forms.Form):
    reason = text_area("What you found, for the audit trail", required=False, rows=1)


@sidebar_count("governance_alert_changelist")
def _open_alerts(user: User) -> int:
    return Alert.objects.filter(cleared_at=None).count()


def level_badge(alert: Alert) -> Badge:
    """Returns an alert's level as a badge."""
    return Badge(alert.get_level_display(), BAD if alert.level == Alert.Level.FAILURE else WARN)


@admin.register(Alert)
class AlertAdmin(HandedOver):
    columns = [
        Listed("Alert", str),
        Listed("Level", level_badge, order="level"),
        Listed("Raised", "raised_at", order="raised_at"),
        OWNER,
        Listed("Cleared", "cleared_at"),
        Listed("Cleared by", "cleared_by"),
    ]
    filters = [
        Filter(
            "state",
            "Status",
            choices={"open": "Open", "cleared": "Cleared"},
            conditions={"open": Q(cleared_at=None), "cleared": ~Q(cleared_at=None)},
        ),
        Filter("level", choices=Alert.Level.choices),
        BY_OWNER,
    ]
    search_fields = ["message"]
    dated_by, refresh = "raised_at", 15
    empty = "No run has failed, warned or been missed, and no call is overdue."

    def records(self, user: User) -> QuerySet[Alert]:
        return Alert.objects.select_related("owner")

    def list_buttons(self, user: User) -> list[Button]:
        return [Button("Clear all warnings", staff_url("clear_warnings"))] if user.can(Power.ACT) else []

    def page(self, request: HttpRequest, alert: Alert) -> Page:
        buttons = [Button("Open what it is about", alert.url)] if alert.url else []
        return Page("Alert", [Text("", alert.message), self.facts(alert), *note_blocks(alert)], buttons)

    @Action(
        "Clear",
        _FindingForm,
        offered=lambda user, alert: not alert.cleared_at and not alert.awaits_a_decision,
        primary=True,
        inline=True,
        confirm=_CANNOT_REOPEN,
    )
    def clear(self, user: User, alert: Alert, data: dict[str, Any]) -> Done:
        alerts.clear(user, [alert], data["reason"])
        return Done("Cleared.", list_url(self.name, state="open"))


class _ClearForm(ReasonForm):
    up_to = forms.IntegerField(widget=forms.HiddenInput)  # so that one raised meanwhile is not cleared unseen


@staff_page("alerts/clear/", "clear_warnings", Power.ACT)
def clear_warnings(request: HttpRequest) -> HttpResponse:
    """The page that clears every open warning at once."""
    warnings = Alert.objects.filter(cleared_at=None, level=Alert.Level.WARNING)

    def perform(data: dict[str, Any]) -> Done:
        alerts.clear(user_of(request), warnings.filter(pk__lte=data["up_to"]), data["reason"])
        return Done("Cleared. Failures are cleared one by one.")

    form = bound(request, _ClearForm, initial={"up_to": warnings.values_list("pk", flat=True).first() or 0})
    intro = f"Open warnings: {warnings.count()}."
    block = FormBlock("", form, "Clear", intro=intro, cancel=list_url("governance_alert"))
    return form_page(request, Page("Clear all warnings"), block, perform)
