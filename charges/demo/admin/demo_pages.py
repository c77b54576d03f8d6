"""The demo's own pages: the next market move, and the guided tour."""

from typing import Any

from django import forms
from django.conf import settings
from django.http import HttpRequest, HttpResponse

from charges.demo.moves import play
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Page
from margin_admin.pages.forms import Done, bound, form_page
from margin_admin.pages.links import staff_url
from margin_admin.pages.site import staff_page


def _market_move(request: HttpRequest) -> HttpResponse:
    def perform(data: dict[str, Any]) -> Done:
        move = play()
        direction = "risen" if move > 0 else "fallen"
        return Done(f"Yields have {direction} {abs(move)} basis points. This page will show the checks as they finish.")

    block = FormBlock("", bound(request, forms.Form), "Play", cancel=staff_url("index"))
    return form_page(request, Page("Play the next market move"), block, perform)


if settings.DEMO:
    from charges.demo.tour import pages

    staff_page("demo/move/", "market_move", Power.ACT)(_market_move)
    staff_page("demo/tour/", "tour")(pages.start)
    staff_page("demo/tour/next/", "tour_next", Power.VIEW, Power.VIEW_OWN)(pages.go_on)
    staff_page("demo/tour/leave/", "tour_leave", Power.VIEW, Power.VIEW_OWN)(pages.leave)
