"""The Webhooks pages: the endpoints, and each attempt."""

from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin
from django.db.models import Max, OuterRef, Q, QuerySet, Subquery
from django.http import HttpRequest, HttpResponse

from margin_admin.clock import now
from margin_admin.errors import listed
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power, Role
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    GOOD,
    WARN,
    Badge,
    Block,
    Button,
    Col,
    FormBlock,
    Link,
    Note,
    Page,
    Table,
    Text,
    number,
)
from margin_admin.pages.forms import Done, MomentField, ReasonForm, WideLine, bound, form_page, user_of
from margin_admin.pages.links import link, list_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import STAFF, staff_page
from margin_admin.units import Unit
from margin_admin.webhooks import endpoints, standing, watching
from margin_admin.webhooks.endpoints import REPLAYERS
from margin_admin.webhooks.models import LONGEST_URL, Attempt, Endpoint
from margin_admin.words import counted

Status = Endpoint.Status
_ADMINISTRATOR = (Power.ADMINISTER,)
_SHOWN = 20  # rows of each table on an endpoint's page


class _UserField(forms.ModelChoiceField[User]):
    def label_from_instance(self, user: User) -> str:
        role = "superuser" if user.is_superuser else user.get_role_display().lower()
        return f"{user} ({f'{role} {user.member}'.strip()})"


class NewEndpointForm(ReasonForm):
    user = _UserField(
        User.objects.filter(Q(is_superuser=True) | ~Q(role__in=["", Role.ADMINISTRATOR]), is_active=True),
        help_text="The webhook gets the events that this user may see.",
    )
    url = forms.CharField(label="URL", max_length=LONGEST_URL, widget=WideLine)
    field_order = ["user", "url"]


class ReplayForm(forms.Form):
    since = MomentField(label="Every event since", help_text="In New York time.")


def _state(endpoint: Endpoint) -> Badge:
    if endpoint.status == Status.PENDING:
        return Badge("Awaits approval", WARN)
    if endpoint.status == Status.REMOVED:
        return Badge("Removed")
    if watching.trouble(endpoint):
        return Badge("Failing", BAD)
    return Badge("Retrying", BUSY) if endpoint.failures else Badge("Active", GOOD)


def _waiting(endpoint: Endpoint) -> int | None:
    if endpoint.status != Status.ACTIVE or standing.obstacle(endpoint):
        return None
    return standing.count_owed(endpoint)


def _last_attempt(endpoint: Endpoint) -> Link | None:
    key, at = vars(endpoint)["last_attempt"], vars(endpoint)["last_attempt_at"]
    return link(Attempt(pk=key), at) if key else None


def _outcome(attempt: Attempt) -> Badge:
    return Badge(attempt.get_outcome_display(), GOOD if attempt.outcome == Attempt.Outcome.RECEIVED else BAD)


def _is_active(user: User, endpoint: Endpoint) -> bool:
    return endpoint.status == Status.ACTIVE


def _is_waiting(user: User, endpoint: Endpoint) -> bool:
    return _is_active(user, endpoint) and (endpoint.failures > 0 or endpoint.resends.exists())


def _secret_page(endpoint: Endpoint, secret: str, next_step: str) -> Page:
    note = Note(["Copy it now, for the receiver. It cannot be shown again.", next_step], WARN)
    shown = Text(f"Secret for {endpoint.url}", secret)
    return Page(str(endpoint), [note, shown], [Button("Done", url_of(endpoint))])


def _resends_table(endpoint: Endpoint) -> Table:
    rows = []
    resends = endpoint.resends.order_by("event")[:_SHOWN]
    latest = endpoint.attempts.filter(event__in=[each.event for each in resends]).order_by().values("event")
    tried = endpoint.attempts.filter(pk__in=latest.annotate(last=Max("pk")).values("last"))
    last = {attempt.event: (attempt.type, attempt.answer) for attempt in tried}
    for resend in resends:
        attempts = list_url("webhooks_attempt", endpoint=endpoint.pk, event=resend.event)
        next_at = max(resend.not_before, endpoint.not_before)
        type_and_answer = last.get(resend.event, (None, None))
        rows.append((Link(str(resend.event), attempts), *type_and_answer, next_at, resend.failures))
    note = f"The oldest {_SHOWN}." if len(rows) == _SHOWN else ""
    return Table(
        "To be sent again", ["Event", "Type", "Last answer", "Next attempt", number("Failures")], rows, note=note
    )


def _attempts_table(endpoint: Endpoint) -> Table:
    when, _, *others = AttemptAdmin.columns
    latest = endpoint.attempts.all()[:_SHOWN]
    rows = [[link(each, when.of(each)), *(column.of(each) for column in others)] for each in latest]
    columns = [Col(column.label, column.unit) for column in (when, *others)]
    more = Link("Every attempt", list_url("webhooks_attempt", endpoint=endpoint.pk))
    return Table("Latest attempts", columns, rows, "Nothing has been sent yet.", more=more)


@admin.register(Endpoint)
class EndpointAdmin(RecordAdmin):
    powers = STAFF
    title = "Webhooks"
    columns = [
        Listed("Webhook", str),
        Listed("URL", "url"),
        Listed("Gets the events of", "audience"),
        Listed("Status", _state),
        Listed("Events waiting", _waiting, Unit.NUMBER),
        Listed("Last attempt", _last_attempt),
    ]
    filters = [Filter("status", choices=Status.choices)]
    search_fields = ["url", "user__username", "member"]
    empty = "There is no webhook. An administrator can add one, to have each change posted to another system."

    def records(self, user: User) -> QuerySet[Endpoint]:
        last = Attempt.objects.filter(endpoint=OuterRef("pk"))[:1]
        found = Endpoint.objects.select_related("user")
        return found.annotate(last_attempt=Subquery(last.values("pk")), last_attempt_at=Subquery(last.values("at")))

    def list_buttons(self, user: User) -> list[Button]:
        buttons = [Button("Every attempt", list_url("webhooks_attempt"))]
        if user.can(Power.ADMINISTER):
            buttons.append(Button("Add a webhook", staff_url("add_webhook"), primary=True))
        return buttons

    def page(self, request: HttpRequest, endpoint: Endpoint) -> Page:
        blocks: list[Block] = []
        is_active = endpoint.status == Status.ACTIVE
        if is_active and (trouble := watching.trouble(endpoint)):
            blocks.append(Note(trouble, BAD))
        more: list[tuple[str, Any]] = [("Added", endpoint.added_at), ("Secret rotated", endpoint.rotated_at)]
        if is_active and endpoint.not_before > now():
            more.insert(0, ("Next attempt", endpoint.not_before))
        if asked := endpoints.request_of(endpoint):
            more.append(("Request", link(asked, asked.get_status_display())))
        blocks.append(self.facts(endpoint, *more))
        if (resends := _resends_table(endpoint)).rows:
            blocks.append(resends)
        return Page(str(endpoint), [*blocks, _attempts_table(endpoint)])

    @Action("Retry now", powers=REPLAYERS, offered=_is_waiting, primary=True)
    def retry(self, user: User, endpoint: Endpoint, data: dict[str, Any]) -> Done:
        endpoints.retry_now(user, endpoint)
        return Done("What was waiting is being sent.")

    @Action("Replay", ReplayForm, REPLAYERS, _is_active, intro="Each event goes again with the id that it had.")
    def replay(self, user: User, endpoint: Endpoint, data: dict[str, Any]) -> Done:
        return Done(f"Sending {counted(endpoints.replay_since(user, endpoint, data['since']), 'event')}.")

    @Action("Rotate the secret", ReasonForm, _ADMINISTRATOR, _is_active)
    def rotate(self, user: User, endpoint: Endpoint, data: dict[str, Any]) -> Page:
        secret = endpoints.rotate(user, endpoint, data["reason"])
        return _secret_page(endpoint, secret, "For 24 hours, each event is signed with the former secret too.")

    @Action("Remove", ReasonForm, _ADMINISTRATOR, _is_active, tone=BAD, confirm="Remove {}? That cannot be undone.")
    def remove(self, user: User, endpoint: Endpoint, data: dict[str, Any]) -> Done:
        endpoints.remove(user, endpoint, data["reason"])
        return Done("Removed. Nothing more is sent to it.")


@admin.register(Attempt)
class AttemptAdmin(RecordAdmin):
    powers = STAFF
    audited = False
    title = "Webhook attempts"
    columns = [
        Listed("When", "at", order="at"),
        Listed("Webhook", lambda attempt: link(attempt.endpoint)),
        Listed("Event", lambda attempt: str(attempt.event)),
        Listed("Type", "type"),
        Listed("Outcome", _outcome),
        Listed("Answer", "answer"),
        Listed("Milliseconds", "milliseconds", Unit.NUMBER),
    ]
    filters = [Filter("outcome", choices=Attempt.Outcome.choices), Filter("endpoint", "Webhook"), Filter("event")]
    search_fields = ["type", "answer", "=event"]
    dated_by = "at"
    empty = "No webhook has been sent yet."

    def records(self, user: User) -> QuerySet[Attempt]:
        return Attempt.objects.select_related("endpoint__user")

    def page(self, request: HttpRequest, attempt: Attempt) -> Page:
        return Page(str(attempt), [self.facts(attempt, ("When", attempt.at), ("URL", attempt.endpoint.url))])

    @Action("Replay this event", powers=REPLAYERS, offered=lambda user, attempt: _is_active(user, attempt.endpoint))
    def replay(self, user: User, attempt: Attempt, data: dict[str, Any]) -> Done:
        endpoints.replay_event(user, attempt.endpoint, attempt.event)
        return Done(f"Sending event {attempt.event} again.", url_of(attempt.endpoint))


@staff_page("webhooks/endpoint/add/", "add_webhook", Power.ADMINISTER)
def add_webhook(request: HttpRequest) -> HttpResponse:
    """The page that asks for an endpoint, and shows its secret."""

    def perform(data: dict[str, Any]) -> Page:
        endpoint, secret = endpoints.add(user_of(request), data["user"], data["url"], data["reason"])
        return _secret_page(endpoint, secret, "Nothing is sent until an approver or another administrator agrees.")

    intro = "No host is allowed yet. An operator must name the receiver's in MARGIN_ADMIN_WEBHOOK_HOSTS."
    if settings.WEBHOOK_HOSTS:
        intro = f"The hosts that MARGIN_ADMIN_WEBHOOK_HOSTS allows: {listed(settings.WEBHOOK_HOSTS)}."
    form = bound(request, NewEndpointForm)
    block = FormBlock("", form, "Ask for approval", intro=intro, cancel=list_url("webhooks_endpoint"))
    return form_page(request, Page("Add a webhook"), block, perform)
