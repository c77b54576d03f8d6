"""The Audit trail pages."""

from django.contrib import admin
from django.db.models import Q
from django.http import HttpRequest
from django.urls import NoReverseMatch

from margin_admin.governance.models import AuditEvent, AuditHead, User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.pages.blocks import Block, Link, Note, Page, Table
from margin_admin.pages.links import record_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import RecordAdmin
from margin_admin.pages.trail import action_words, change_rows, to_the_second

_AREAS = (
    "call",
    "payment",
    "bank",
    "movement",
    "return",
    "request",
    "relief",
    "run",
    "delivery",
    "suspect",
    "schedule",
    "notice",
    "calendar",
    "reference",
    "study",
    "pack",
    "user",
    "token",
    "webhook",
    "alert",
    "email",
)
# A command's own jobs and upgrades name its system user too. Older events name none.
_BY_A_COMMAND = Q(actor=str(COMMAND_LINE)) | Q(actor__regex=r"^\((command line|worker|scheduler|upgrade|set-up): ")
_ABOUT = {"work": "All but emails", "file.": "Downloads", "sign_in.": "Failed sign-ins", "commands": "Commands"}
_ABOUT |= {f"{area}.": area.capitalize() for area in _AREAS}
_CONDITIONS = {area: Q(action__startswith=area) for area in _ABOUT}
_CONDITIONS["work"] = ~Q(action__startswith="email.")
_CONDITIONS["commands"] = _BY_A_COMMAND


def _subject(event: AuditEvent) -> Link | str:
    if event.subject_type == User._meta.label_lower:  # those pages are an administrator's
        return event.subject
    try:
        return Link(event.subject, record_url(event.subject_type.replace(".", "_"), event.subject_id))
    except NoReverseMatch:
        return event.subject


@admin.register(AuditEvent)
class AuditEventAdmin(RecordAdmin):
    title = "Audit trail"
    columns = [
        Listed("Event", "sequence", order="sequence"),
        Listed("When", lambda event: to_the_second(event.at)),
        Listed("Who", "actor", order="actor"),
        Listed("What", lambda event: action_words(event.action), order="action"),
        Listed("Record", _subject),
        Listed("Why", "reason"),
    ]
    # With these, and the time to the microsecond, an auditor can recompute the chain from an export.
    export_columns = [
        Listed(name, name) for name in ("action", "subject_type", "subject_id", "before", "after", "hash")
    ] + [Listed("utc", lambda event: event.at.isoformat(timespec="microseconds"))]
    filters = [
        Filter("area", "About", _ABOUT, conditions=_CONDITIONS),
        Filter("actor", "Who", lambda: list(User.objects.values_list("username", flat=True))),
        Filter("subject_type", "Kind of record"),
        Filter("subject_id", "Record"),
    ]
    search_fields = ["actor", "action", "subject", "reason", "=subject_id"]
    dated_by, audited = "at", False
    empty = "Nothing has been done yet. Every change will be recorded here."

    def above_list(self, user: User) -> list[Block]:
        head = AuditHead.objects.get()
        where = f"The chain's head is event {head.sequence:,}, with the hash {head.hash}."
        return [Note([f"{where} Keep a copy of it elsewhere."])]

    def page(self, request: HttpRequest, event: AuditEvent) -> Page:
        rows = change_rows(event)
        changes = Table("Before and after", ["Field", "Before", "After"], rows, "This event changed no value.")
        return Page(str(event), [self.facts(event, ("Hash", event.hash)), changes])
