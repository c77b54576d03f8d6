"""The collateral pages, which the staff and the portal share."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse

from charges.calls.collateral.on_deposit import on_deposit
from charges.calls.collateral.trial import Trial, legs_of
from charges.calls.movements import asked, service
from charges.calls.pages.collateral_account import account_blocks, holdings_table, trial_blocks
from charges.calls.pages.collateral_fund import overview_blocks
from charges.runs.pages.audience import Audience
from margin_admin.api.access import visible_to
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Button, FormBlock, Link, Page
from margin_admin.pages.forms import AmountField, Done, bound, choice, filled_rows, form_page, rows_of, user_of
from margin_admin.pages.links import list_url, url_of
from margin_admin.pages.output.response import respond
from members.models import Account

_CHANGE = "Deposit, return or substitute"
_INTRO = "Preview the result, and then ask for approval. This page moves no money."
_SIGNS = {"in": 1, "out": -1}


class _NoteForm(forms.Form):
    note = forms.CharField(label="Note for the approver (optional)", required=False, max_length=2000)
    tried = forms.CharField(required=False, widget=forms.HiddenInput)


def collateral(request: HttpRequest) -> HttpResponse:
    """The page of one account's collateral, or with no account, of all that the user may see."""
    audience = Audience(user_of(request))
    if "account" not in request.GET:
        accounts = list(visible_to(audience.user, Account.objects.all(), "member").values_list("pk", flat=True))
        blocks = overview_blocks(audience, on_deposit(accounts, not audience.is_staff))
        return respond(request, Page("Collateral", blocks, _movements_button(audience), exportable=True))
    account = audience.account(request.GET["account"])
    (held,) = on_deposit([account.pk], not audience.is_staff)
    buttons = [
        Button("Ledger", audience.url("ledger", account=account.pk)),
        *_movements_button(audience, account=account.pk),
    ]
    if audience.user.can(Power.ACT, Power.VIEW_OWN):
        buttons.insert(0, Button(_CHANGE, audience.url("change_collateral", account=account.pk), primary=True))
    if not audience.is_staff:
        buttons += _withdraw_buttons(audience, account)
    crumbs = [Link("Collateral", audience.url("collateral"))]
    blocks = account_blocks(audience, held)
    return respond(request, Page(f"Collateral of {account}", blocks, buttons, crumbs, exportable=True))


def _withdraw_buttons(audience: Audience, account: Account) -> list[Button]:
    own = asked.undecided().filter(payload__account=account.pk, proposer=audience.user)
    return [
        Button(f"Withdraw request {each.pk}", audience.url("withdraw_collateral", each.pk), post=True) for each in own
    ]


def _movements_button(audience: Audience, **query: str) -> list[Button]:
    if not audience.is_staff:
        return []
    return [Button("Movements", list_url("calls_movement", **query))]


def change(request: HttpRequest) -> HttpResponse:
    """The page on which a deposit, return or substitution is previewed and then asked for."""
    audience = Audience(user_of(request))
    account = audience.account(request.GET.get("account", ""))
    table = _legs_table(audience, request.POST if request.method == "POST" else None)
    back = audience.url("collateral", account=account.pk)
    block = FormBlock("", bound(request, _NoteForm), "Preview", intro=_INTRO, cancel=back, tables=[table])
    page = Page(_CHANGE, crumbs=[Link(f"Collateral of {account}", back)])

    def perform(data: dict[str, Any]) -> Done | Page:
        filled = filled_rows(table)
        legs = legs_of((row["security"], row["quantity"] * _SIGNS[row["way"]]) for row in filled)
        entered = repr(sorted(legs.items()))
        if "ask" in request.POST and data["tried"] in ("", entered):  # what has been edited since is tried first
            proposal = service.request(audience.user, account, legs, data["note"])
            return Done("It awaits approval.", url_of(proposal) if audience.is_staff else back)
        trial = Trial.of(account.pk, legs, not audience.is_staff)
        if not trial.obstacles:
            block.other_submits = [("ask", f"Ask for this {trial.kind}")]
        block.form = _NoteForm(initial={"note": data["note"], "tried": entered})
        verdict, tests, *details = trial_blocks(trial)
        return Page(page.title, [verdict, tests, block, *details], crumbs=page.crumbs)

    (held,) = on_deposit([account.pk], not audience.is_staff)
    return form_page(request, page, block, perform, [holdings_table("Holdings now", held.valuation.holdings)])


def _legs_table(audience: Audience, posted: Any) -> Any:
    security = forms.CharField(label="Security, or CASH", max_length=64)
    security.widget.attrs |= {"data-complete": audience.url("what_if_names", kind="security"), "autocomplete": "off"}
    quantity = AmountField(
        label="Par, or dollars", help_text="Such as 25m", min_value=0, max_digits=15, decimal_places=2
    )
    fields = {
        "way": choice("Direction", {"in": "Deposit", "out": "Take back"}),
        "security": security,
        "quantity": quantity,
    }
    hint = "For a substitution, enter one row to deposit and one to take back."
    return rows_of("legs", "Cash and securities", hint, fields, [], posted, extra=2)
