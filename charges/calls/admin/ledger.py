"""An account's ledger, and the forms that it leads to."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.calls import queries
from charges.calls.admin.forms import PaymentForm, amount_field, awaiting_approval, payment_reported
from charges.calls.movements import service
from charges.calls.pages.ledger import ledger_blocks, standing_blocks
from charges.calls.payments import recording
from charges.engine.deposits.collateral import CASH
from charges.feeds.models import StoredPart
from charges.feeds.store.book import as_part
from charges.runs.pages.audience import Audience
from charges.runs.suspects import BALANCE_FEEDS
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Button, FormBlock, Link, Page
from margin_admin.pages.forms import Done, ReasonForm, bound, form_page, user_of
from margin_admin.pages.links import account_link, list_url, record_url, staff_url
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from members.models import Account

_DELIVERIES_SEARCHED = 30


class _ReturnForm(ReasonForm):
    amount = amount_field()
    field_order = ["amount"]


def _account(request: HttpRequest) -> Account:
    return Audience(user_of(request)).account(request.GET.get("account", ""))


@staff_page("calls/ledger/", "ledger")
def _ledger(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    account = _account(request)
    buttons = [
        Button("Collateral", staff_url("collateral", account=account.pk)),
        Button("Calls", list_url("calls_call", account=account.pk)),
        Button("Payments", list_url("calls_recordedpayment", account=account.pk)),
        Button("Movements", list_url("calls_movement", account=account.pk)),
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
        return payment_reported(recording.report(user_of(request), account, **data))

    intro = "It pays the oldest open call first. If a balance already shows it, it does not count twice."
    return _account_form_page(request, account, "Record a payment", PaymentForm, intro, perform)


@staff_page("calls/ledger/return/", "return_excess", Power.ACT)
def _return_excess(request: HttpRequest) -> HttpResponse:
    account = _account(request)

    def perform(data: dict[str, Any]) -> Done:
        if data["amount"] <= 0:
            raise Refusal(Fault("Enter an amount greater than $0.", column="amount"))
        legs = {CASH: -float(data["amount"])}
        return awaiting_approval(service.request(user_of(request), account, legs, data["reason"]))

    intro = "Once approved, it is set aside until a balance shows that it has left. Margin Admin moves no money."
    return _account_form_page(request, account, "Ask to return excess", _ReturnForm, intro, perform)


def _account_form_page(
    request: HttpRequest, account: Account, title: str, form: type[forms.Form], intro: str, perform: Any
) -> HttpResponse:
    back = staff_url("ledger", account=account.pk)
    block = FormBlock("", bound(request, form), title, intro=intro, cancel=back)
    page = Page(title, crumbs=[Link(f"Ledger of {account}", back)])
    return form_page(request, page, block, perform, standing_blocks(account.pk))


def _last_delivery_button(account: Account) -> list[Button]:
    """A button to the delivery of the account's last balance, where a misposted one can be withdrawn."""
    for part in StoredPart.counting().filter(feed__in=BALANCE_FEEDS).order_by("-id")[:_DELIVERIES_SEARCHED]:
        if account.pk in as_part(part).load()["account"]:
            return [Button("Delivery of its last balance", record_url("feeds_delivery", part.delivery_id))]
    return []
