"""The staff's page for asking to extend every deadline of a division."""

from typing import Any

from django.http import HttpRequest, HttpResponse

from charges.calls.admin.forms import ExtensionForm, awaiting_approval
from charges.calls.relief import extensions
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page
from margin_admin.pages.forms import Done, bound, choice, form_page, user_of
from margin_admin.pages.links import list_url
from margin_admin.pages.site import staff_page
from members.terms import DIVISIONS


class _Form(ExtensionForm):
    division = choice("Division", DIVISIONS)
    field_order = ["division", "until"]


@staff_page("calls/extend/", "extend_all", Power.ACT)
def _extend_all(request: HttpRequest) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        return awaiting_approval(extensions.request_extension_of_all(user_of(request), **data))

    intro = "Approval publishes a notice, and tells each member with a call. Your reason is not published."
    block = FormBlock("", bound(request, _Form), "Ask to extend", intro=intro, cancel=list_url("calls_call"))
    return form_page(request, Page("Extend every deadline", crumbs=[Link("Calls", block.cancel)]), block, perform)
