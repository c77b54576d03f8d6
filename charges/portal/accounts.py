"""A member's own accounts: their ledgers, and its requests about their collateral."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST

from charges.calls.ledger.standing import Standing
from charges.calls.movements.asked import submitted
from charges.calls.pages.ledger import ledger_blocks
from charges.runs.pages.audience import Audience
from charges.runs.provisional.blocks import marked
from margin_admin.governance import approvals
from margin_admin.pages.blocks import Button, Col, Link, Page, Table, money
from margin_admin.pages.forms import reporting_outcome, user_of
from margin_admin.pages.output.response import respond


def accounts_table(audience: Audience, accounts: list[Standing]) -> Table:
    """What each of a member's accounts must hold, holds and owes now."""
    rows = []
    for standing in accounts:
        name = Link(standing.account, audience.url("ledger", account=standing.account))
        held = standing.held if standing.has_deposit else None
        rows.append(
            [
                marked(name, standing.is_provisional),
                standing.required,
                held,
                standing.owed,
                standing.short,
                standing.excess,
            ]
        )
    columns: list[str | Col] = ["Ledger", *map(money, ("Required now", "Held", "Owed", "Shortfall", "Excess"))]
    return Table("Accounts now", columns, rows, "No accounts.")


def ledger(request: HttpRequest) -> HttpResponse:
    """The page of one account's ledger."""
    audience = Audience(user_of(request))
    account = audience.account(request.GET.get("account", ""))
    blocks = ledger_blocks(request, audience, account.pk)
    buttons = [Button("Collateral", audience.url("collateral", account=account.pk))]
    return respond(request, Page(f"Ledger of {account}", blocks, buttons, exportable=True))


@require_POST
def withdraw(request: HttpRequest, key: int) -> HttpResponse:
    """Withdraws the user's own request about collateral."""
    audience = Audience(user_of(request))
    asked = get_object_or_404(submitted(), pk=key, proposer=audience.user)
    with reporting_outcome(request, "Your request has been withdrawn."):
        approvals.withdraw(audience.user, asked)
    return redirect(audience.url("collateral", account=asked.payload["account"]))
