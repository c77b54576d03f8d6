"""An account's ledger, its recorded payments and its returns of excess."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse

from charges.calls import queries
from charges.calls.admin.forms import PaymentForm, amount_field, awaiting_approval
from charges.calls.ledger import payments, returns
from charges.calls.models import ExcessReturn, RecordedPayment
from charges.calls.pages.ledger import ledger_blocks, payment_facts, standing_blocks
from charges.feeds.models import StoredPart
from charges.feeds.store.book import as_part
from charges.runs.pages.audience import Audience
from charges.runs.suspects import BALANCE_FEEDS
from margin_admin.clock import now
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import BAD, BUSY, GOOD, Badge, Block, Button, FormBlock, Link, Page
from margin_admin.pages.forms import Done, ReasonForm, bound, form_page, user_of
from margin_admin.pages.links import account_link, link, list_url, record_url, staff_url, url_of
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.output.response import respond
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.pages.site import staff_page
from margin_admin.units import Unit
from members.models import Account

_DELIVERIES_SEARCHED = 30


class _ReturnForm(ReasonForm):
    amount = amount_field()
    field_order = ["amount"]


def _account(request: HttpRequest) -> Account:
    return Audience(user_of(request)).account(request.GET.get("account", ""))


def _ledger_link(record: RecordedPayment | ExcessReturn) -> Link:
    return Link(record.account_id, staff_url("ledger", account=record.account_id))


@staff_page("calls/ledger/", "ledger")
def _ledger(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    account = _account(request)
    buttons = [
        Button("Collateral", staff_url("collateral", account=account.pk)),
        Button("Calls", list_url("calls_call", account=account.pk)),
        Button("Payments", list_url("calls_recordedpayment", account=account.pk)),
        Button("Returns of excess", list_url("calls_excessreturn", account=account.pk)),
        *_last_delivery_button(account),
    ]
    if user.can(Power.ACT):
        buttons.insert(0, Button("Record a payment", staff_url("record_payment", account=account.pk)))
    if user.can(Power.ACT) and not queries.open_calls().filter(account=account).exists():
        buttons.insert(1, Button("Ask to return excess", staff_url("return_excess", account=account.pk)))
    blocks = ledger_blocks(request, Audience(user), account.pk)
    return respond(request, Page(f"Ledger of {account}", blocks, buttons, [account_link(account.pk)], exportable=True))


@staff_page("calls/ledger/pay/", "record_payment", Power.ACT)
def _record_payment(request: HttpRequest) -> HttpResponse:
    account = _account(request)

    def perform(data: dict[str, Any]) -> Done:
        reported = payments.report(user_of(request), account, **data)
        return awaiting_approval(reported) if isinstance(reported, Proposal) else Done("Recorded.", url_of(reported))

    intro = "It pays the oldest open call first. If a balance already shows it, it does not count twice."
    return _account_form_page(request, account, "Record a payment", PaymentForm, intro, perform)


@staff_page("calls/ledger/return/", "return_excess", Power.ACT)
def _return_excess(request: HttpRequest) -> HttpResponse:
    account = _account(request)

    def perform(data: dict[str, Any]) -> Done:
        return awaiting_approval(returns.request(user_of(request), account.pk, **data))

    intro = "Once approved, it is set aside until a balance shows that it has left. Margin Admin moves no money."
    return _account_form_page(request, account, "Ask to return excess", _ReturnForm, intro, perform)


def _account_form_page(
    request: HttpRequest, account: Account, title: str, form: type[forms.Form], intro: str, perform: Any
) -> HttpResponse:
    back = staff_url("ledger", account=account.pk)
    block = FormBlock("", bound(request, form), title, intro=intro, cancel=back)
    page = Page(title, crumbs=[Link(f"Ledger of {account}", back)])
    return form_page(request, page, block, perform, standing_blocks(account.pk))


def _payment_status(payment: RecordedPayment) -> Badge:
    if payment.reversed_at:
        return Badge("Reversed")
    if not payment.show_by:
        return Badge("In the balance", GOOD)
    return Badge("Not shown in time", BAD) if payment.show_by <= now() else Badge("Awaiting a balance", BUSY)


@admin.register(RecordedPayment)
class _PaymentAdmin(RecordAdmin):
    columns = [
        Listed("Reference", "reference"),
        Listed("Account", _ledger_link, order="account"),
        Listed("Amount", "amount", Unit.DOLLARS, "amount"),
        Listed("Made", "made_at", order="made_at"),
        Listed("For", lambda payment: link(payment.call)),
        Listed("Status", _payment_status),
        Listed("Recorded by", "recorded_by"),
    ]
    filters = [
        Filter(
            "status",
            choices={"unshown": "Not shown by a balance", "reversed": "Reversed"},
            conditions={"unshown": Q(show_by__isnull=False), "reversed": Q(reversed_at__isnull=False)},
        ),
        Filter("account"),
    ]
    search_fields = ["reference", "account__code"]
    dated_by = "made_at"
    empty = "No payment has been recorded. Record one from a call, or from an account's ledger."

    def records(self, user: User) -> QuerySet[RecordedPayment]:
        return RecordedPayment.objects.filter(repeats=None).select_related("call")

    def summary(self, payment: RecordedPayment) -> list[Block]:
        return [payment_facts(payment), *standing_blocks(payment.account_id)]

    @Action("Ask to reverse", ReasonForm, offered=lambda user, payment: not payment.reversed_at)
    def reverse(self, user: User, payment: RecordedPayment, data: dict[str, Any]) -> Done:
        return awaiting_approval(payments.request_reversal(user, payment, data["reason"]))


def _return_status(approved: ExcessReturn) -> Badge:
    if approved.cancelled_at:
        return Badge("Cancelled")
    return Badge("In the balance", GOOD) if approved.is_shown else Badge("Set aside", BUSY)


@admin.register(ExcessReturn)
class _ReturnAdmin(RecordAdmin):
    columns = [
        Listed("Return", str),
        Listed("Account", _ledger_link, order="account"),
        Listed("Amount", "amount", Unit.DOLLARS, "amount"),
        Listed("Approved", lambda approved: link(approved.proposal, approved.approved_at), order="approved_at"),
        Listed("Status", _return_status),
    ]
    filters = [
        Filter("status", choices={"aside": "Set aside"}, conditions={"aside": Q(is_shown=False, cancelled_at=None)}),
        Filter("account"),
    ]
    search_fields = ["account__code"]
    dated_by = "approved_at"
    empty = "No excess has been returned. Ask for a return from an account's ledger."

    def records(self, user: User) -> QuerySet[ExcessReturn]:
        return ExcessReturn.objects.select_related("proposal")

    @Action("Ask to cancel", ReasonForm, offered=lambda user, each: not each.cancelled_at and not each.is_shown)
    def cancel(self, user: User, approved: ExcessReturn, data: dict[str, Any]) -> Done:
        return awaiting_approval(returns.request_cancellation(user, approved, data["reason"]))


def _last_delivery_button(account: Account) -> list[Button]:
    """A button to the delivery of the account's last balance, where a misposted one can be withdrawn."""
    for part in StoredPart.counting().filter(feed__in=BALANCE_FEEDS).order_by("-id")[:_DELIVERIES_SEARCHED]:
        if account.pk in as_part(part).load()["account"]:
            return [Button("Delivery of its last balance", record_url("feeds_delivery", part.delivery_id))]
    return []
