"""The staff's page for asking to call an exposure that no check has called."""

from typing import Any

from django.http import HttpRequest, HttpResponse

from charges.calls.admin.forms import amount_field, awaiting_approval
from charges.calls.lifecycle import staff_calls
from charges.calls.pages.corrections import exposure_blocks
from charges.calls.pages.ledger import standing_blocks
from charges.runs.pages.audience import Audience
from margin_admin.errors import Conflict
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Page
from margin_admin.pages.forms import Done, ReasonForm, bound, form_page, user_of
from margin_admin.pages.links import list_url
from margin_admin.pages.site import staff_page
from members.terms import portfolio_name


class _CallForm(ReasonForm):
    amount = amount_field("Amount to call ($)")
    field_order = ["amount"]


@staff_page("calls/exposure/", "call_exposure", Power.ACT)
def _call_exposure(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    account = Audience(user).account(request.GET.get("account", ""))
    participant = request.GET.get("participant", "").strip().upper()

    def perform(data: dict[str, Any]) -> Done:
        return awaiting_approval(staff_calls.request(user, account, participant, **data))

    try:
        initial = {"amount": f"{staff_calls.exposure_of(account, participant).uncalled:,}"}
    except Conflict:
        initial = {}  # the page says why
    intro = "Once approved it is sent at once, and later checks do not call the same loss again."
    form = bound(request, _CallForm, initial=initial)
    block = FormBlock("", form, "Ask to call", intro=intro, cancel=list_url("calls_uncalled"))
    page = Page(
        f"Call the exposure of {portfolio_name(account.pk, participant)}", exposure_blocks(account, participant)
    )
    return form_page(request, page, block, perform, standing_blocks(account.pk))
