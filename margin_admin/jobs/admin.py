"""The Outbox pages."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from margin_admin.governance.models import User
from margin_admin.jobs.mail import sending
from margin_admin.jobs.models import Email
from margin_admin.pages.blocks import BAD, BUSY, GOOD, Badge, Block, Note, Page, Text
from margin_admin.pages.forms import Done
from margin_admin.pages.links import member_link, url_of
from margin_admin.pages.lists.bulk_actions import BulkAction
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin


def email_badge(email: Email) -> Badge:
    """Returns an email's status as a badge."""
    return Badge(email.get_status_display(), {"sent": GOOD, "queued": BUSY}.get(email.status, BAD))


@admin.register(Email)
class EmailAdmin(RecordAdmin):
    title = "Outbox"
    columns = [
        Listed("Subject", "subject"),
        Listed("Status", email_badge, order="status"),
        Listed("To", "to"),
        Listed("Member", lambda email: member_link(email.member)),
        Listed("Written", "created_at", order="created_at"),
    ]
    export_columns = [Listed("Sent", "sent_at"), Listed("Error", "error")]
    filters = [Filter("status", choices=Email.Status.choices), Filter("about", "About")]
    search_fields = ["subject", "to", "member"]
    dated_by = "created_at"
    empty = "No email has been written yet. Calls, notices, alerts and requests will appear here."

    def page(self, request: HttpRequest, email: Email) -> Page:
        trouble: list[Block] = [Note([email.error], BAD, "It has not been sent")] if email.error else []
        facts = self.facts(email, ("Sent", email.sent_at), ("Attached", list(email.attachments)))
        return Page(email.subject, [*trouble, facts, Text("Text", email.body)])

    @Action(
        "Send again",
        offered=lambda user, email: sending.can_send_again(email),
        confirm="Send this again, because it failed or bounced? If the member has heard of a call in it in no other "
        "way, its time to pay starts again.",
    )
    def send_again(self, user: User, email: Email, data: dict[str, Any]) -> Done:
        return Done("It is back in the queue.", url_of(sending.send_again(user, email)))

    @BulkAction(
        "Send again",
        "Send {} again",
        among=lambda emails: emails.filter(status=Email.Status.FAILED),
        only="Only an email that has failed can be sent again.",
    )
    def send_many(self, user: User, emails: list[Email], data: dict[str, Any]) -> Done:
        for email in emails:
            sending.send_again(user, email)
        return Done("They are back in the queue.")
