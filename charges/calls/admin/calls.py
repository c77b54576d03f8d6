"""The staff's list of calls, and each call's page with all that can be done to it."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet, Value
from django.db.models.functions import Coalesce, NullIf
from django.http import HttpRequest

from charges.calls import queries
from charges.calls.admin.forms import (
    ExtensionForm,
    PaymentForm,
    WaiverForm,
    amount_field,
    awaiting_approval,
    payment_reported,
)
from charges.calls.admin.many_calls import ManyCallsAdmin
from charges.calls.lateness.blocks import lateness_badge
from charges.calls.lateness.record import lateness_of
from charges.calls.lifecycle import disputes, holds, letters, notification, release
from charges.calls.lifecycle.holds import suspects_of
from charges.calls.models import Call
from charges.calls.pages import call_groups
from charges.calls.pages.call import (
    call_facts,
    countdown_badge,
    grounds_blocks,
    no_balance_notes,
    provisional_note,
    status_badge,
)
from charges.calls.pages.call_groups import NO_SECURITY, call_number
from charges.calls.pages.payment import payment_tables
from charges.calls.payments import recording
from charges.calls.queries import FOR_A_CYCLE, IS_INTRADAY, IS_TOO_HIGH, IS_UNTOLD
from charges.calls.relief import extensions, lowering, waivers
from charges.runs.suspects import suspect_blocks
from margin_admin.clock import today
from margin_admin.governance import audit
from margin_admin.governance.admin.hand_over import BY_OWNER, OWNER, note_blocks
from margin_admin.governance.admin.requests import status_badge as request_badge
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.admin import email_badge
from margin_admin.jobs.models import Email
from margin_admin.pages.blocks import BAD, Badge, Block, Button, Note, Page, Table
from margin_admin.pages.forms import Done, ReasonForm, text_area
from margin_admin.pages.links import link, list_url, member_link, security_link, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Grouping, Listed
from margin_admin.pages.records import Action
from margin_admin.pages.sections import sidebar_count
from margin_admin.units import Unit
from members.terms import DIVISIONS

_LOWER = "Ask to lower every call that is too high"
_SHORT_LABELS = {
    "Intraday Mark-to-Market Charge": "Mark-to-market",
    "Intraday supplemental deposit": "Supplemental",
    "Start-of-day requirement": "Start of day",
    "Noon requirement": "Noon",
    "Shortfall in the deposit": "Shortfall",
}
_STATES = {
    "open": "Open",
    "overdue": "Overdue",
    "untold": "Not told yet",
    "disputed": "Disputed",
    "excess": "Too high after a correction",
} | dict(Call.Status.choices)
_LARGEST_FIRST = {"open", "overdue", "untold", "disputed", "excess", *Call.OPEN}
_CONDITIONS: dict[str, Any] = {status: Q(status=status) for status in Call.Status.values} | {
    "open": Q(status__in=Call.OPEN),
    "overdue": queries.overdue,
    "untold": IS_UNTOLD,
    "disputed": Q(disputed_at__isnull=False),
    "excess": IS_TOO_HIGH,
}


class _ReductionForm(WaiverForm):
    reduce_to = amount_field("Reduce what is owed to ($)")
    field_order = ["reduce_to", *WaiverForm.field_order]


class _TellingForm(forms.Form):
    how = text_area("Who was told, and how", "The member's hour starts now.")


class _AnswerForm(forms.Form):
    answer = text_area("Answer", "The member reads this. To change the call, ask for relief or correct its data.")


def _can_relieve(user: User, call: Call) -> bool:
    if not call.is_open or not call.is_intraday:
        return False
    return not call.reliefs.filter(proposal__status=Proposal.Status.PENDING).exists()


def _occasion(call: Call) -> str:
    what = _SHORT_LABELS.get(call.label, call.label)
    return f"{what}, {call.as_of.label.removeprefix(f'{today()} ')}"


def _status(call: Call) -> Any:
    return [status_badge(call), Badge("Disputed", BAD)] if call.disputed_at else status_badge(call)


def _time_left(call: Call) -> Badge | None:
    return countdown_badge(call) if call.is_open else lateness_badge(call)


def _dispute_note(call: Call) -> list[Block]:
    said = audit.history(call).filter(action=disputes.DISPUTED).first() if call.disputed_at else None
    if not said:
        return []
    title = f"Disputed by {said.actor}" + (". Its deadline stands" if call.is_open else "")
    return [Note(said.reason.splitlines(), BAD, title)]


@sidebar_count("calls_call_changelist")
def _open_calls(user: User) -> int:
    return queries.open_calls().count()


@admin.register(Call)
class CallAdmin(ManyCallsAdmin):
    columns = [
        Listed("Call", str, order="id"),
        Listed("Member", lambda call: member_link(call.account.member_id), order="account__member__name"),
        Listed("For", _occasion, order="as_of"),
        Listed("Caused by", lambda call: security_link(call.security), order="security"),
        Listed("Called", "called", Unit.DOLLARS, "called"),
        Listed("Owed", "owed", Unit.DOLLARS, "owed_now"),
        Listed("Status", _status, order="status"),
        Listed("Time left", _time_left, order="due_at"),
        OWNER,
    ]
    export_columns = [Listed(name.capitalize(), name, Unit.DOLLARS) for name in ("relieved", "lowered", "paid")] + [
        Listed("Raised", "raised_at"),
        Listed("Notified", "notified_at"),
        Listed("Deadline", "due_at"),
        Listed("Told", "told_at"),
        Listed("Run", lambda call: f"{call.division} {call.as_of.label}"),
        Listed("Reference", "reference"),
        Listed("First deadline", "first_due_at"),
        Listed("Late from", "late_after"),
        Listed("The money came", "paid_at"),
        Listed("On record", lambda call: lateness_of(call).timeliness.label),
        Listed("Minutes late", lambda call: lateness_of(call).minutes, Unit.NUMBER),
    ]
    filters = [
        Filter("state", "Status", _STATES, conditions=_CONDITIONS),
        Filter("status", "Exact status"),
        Filter(
            "kind",
            choices={"cycle": "Cycle", "intraday": "Intraday"},
            conditions={"cycle": FOR_A_CYCLE, "intraday": IS_INTRADAY},
        ),
        Filter("division", choices=DIVISIONS),
        Filter("member", lookup="account__member"),
        Filter("account"),
        Filter("participant"),
        Filter("security", "Caused by", lookup="caused_by"),
        Filter("run"),
        BY_OWNER,
    ]
    groupings = {
        "member": Grouping("Member", "account__member", call_groups.grouped_by_member),
        "security": Grouping("Security", "caused_by", call_groups.grouped_by_security),
    }
    search_fields = ["account__code", "participant", "account__member__name", "account__member__code", "security"]
    dated_by = "raised_at"
    refresh = 15
    empty = (
        "No calls yet. A call is raised when an account is short of its requirement, "
        "or when a check finds that the Parameter Breaks hold."
    )

    def list_buttons(self, user: User) -> list[Button]:
        buttons = [Button("Payments", list_url("calls_recordedpayment")), Button("Lateness", staff_url("lateness"))]
        if user.can(Power.ACT):
            buttons.append(Button("Ask to extend every deadline", staff_url("extend_all")))
        too_high = lowering.too_high().first()
        if too_high and user.can(Power.ACT):
            buttons.insert(0, Button(_LOWER, url_of(too_high, "lower"), primary=True))
        return buttons

    def records(self, user: User) -> QuerySet[Call]:
        calls = holds.with_holds(Call.objects.select_related("account", "owner"))
        return calls.alias(owed_now=Call.OWED, caused_by=Coalesce(NullIf("security", Value("")), Value(NO_SECURITY)))

    def usual_order(self, request: HttpRequest) -> str:
        return "-owed_now" if request.GET.get("state") in _LARGEST_FIRST else ""

    def get_search_results(self, request: HttpRequest, calls: QuerySet[Call], sought: str) -> tuple[Any, bool]:
        if (number := call_number(sought)) and (numbered := calls.filter(pk=number)).exists():
            return numbered, False
        return super().get_search_results(request, calls, sought)

    def totals(self, calls: QuerySet[Call]) -> list[Block]:
        return [*no_balance_notes(calls), call_groups.total_tiles(calls)]

    def summary(self, call: Call) -> list[Block]:
        waiting = no_balance_notes(Call.objects.filter(pk=call.pk))
        doubts = [*provisional_note(call), *suspect_blocks(suspects_of(call))]
        return [*waiting, *doubts, call_facts(call), *grounds_blocks(call)]

    def page(self, request: HttpRequest, call: Call) -> Page:
        emails = list(letters.of_call(call))
        unsent: list[Block] = [
            Note([email.error], BAD, "The member has not had this email") for email in emails if email.error
        ]
        blocks = [*unsent, *_dispute_note(call), *note_blocks(call), *self.summary(call), *_history(call, emails)]
        return Page(str(call), blocks, refresh=15 if call.is_open else 0)

    @Action(
        "Answer the dispute",
        _AnswerForm,
        offered=lambda user, call: call.disputed_at,
        primary=True,
        above=_dispute_note,
    )
    def answer(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        disputes.answer(user, call, data["answer"])
        return Done("The member is being told.")

    @Action(
        "Release to the member",
        offered=lambda user, call: call.status == Call.Status.REVIEW,
        primary=True,
        confirm="Send {} to the member? A call that has been sent can be lowered only with approval.",
    )
    def release(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        release.release(user, call)
        return Done("Released. The member is being notified.")

    @Action("Ask to waive", WaiverForm, offered=_can_relieve)
    def waive(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        return awaiting_approval(waivers.request_relief(user, call, **data).proposal)

    @Action("Ask to reduce", _ReductionForm, offered=_can_relieve)
    def reduce(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        return awaiting_approval(waivers.request_relief(user, call, **data).proposal)

    @Action(
        "Record a payment",
        PaymentForm,
        offered=lambda user, call: call.amount and call.status != Call.Status.HISTORICAL,
        initial=lambda call: {"amount": f"{call.owed or call.amount:,}"},
        intro="If a balance already shows this payment, it does not count twice.",
    )
    def pay(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        return payment_reported(recording.report_payment(user, call, **data))

    @Action("Record that the member was told", _TellingForm, offered=lambda user, call: notification.is_untold(call))
    def told(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        notification.record_telling(user, call, data["how"])
        return Done("Recorded.")

    @Action("Ask to extend", ExtensionForm, offered=lambda user, call: call.status == Call.Status.NOTIFIED)
    def extend(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        return awaiting_approval(extensions.request_extension(user, call, **data))

    @Action(
        _LOWER,
        ReasonForm,
        intro="One request covers this call and every other that a rerun shows to be too high.",
        offered=lambda user, call: call.is_open and call.excess,
        primary=True,
    )
    def lower(self, user: User, call: Call, data: dict[str, Any]) -> Done:
        return awaiting_approval(lowering.request_lowering(user, call, data["reason"]))


def _history(call: Call, emails: list[Email]) -> list[Table]:
    """Returns a table each of the call's requests, payments and emails, if it has any."""
    key = str(call.pk)
    about_it = Q(payload__call=call.pk) | Q(payload__calls__has_key=key) | Q(payload__lines__has_key=key)
    asked = Proposal.objects.filter(about_it).select_related("proposer")
    requests = [(link(each), str(each.proposer), request_badge(each)) for each in asked]
    sent = [(link(email), email.to or None, email_badge(email)) for email in emails]
    tables = [
        Table("Requests", ["Request", "From", "Status"], requests),
        *payment_tables(call),
        Table("Emails", ["Subject", "To", "Status"], sent),
    ]
    return [table for table in tables if table.rows]
