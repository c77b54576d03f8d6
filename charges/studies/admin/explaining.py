"""The staff's routes to two pages that members have too: what-if, and why margin changed."""

from django.http import HttpRequest, HttpResponse

from charges.studies.pages.autocomplete import names
from charges.studies.pages.change import change_page
from charges.studies.pages.what_if import what_if_page
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page

staff_page("studies/what-if/", "what_if")(what_if_page)
staff_page("studies/what-if/names/", "what_if_names")(names)


@staff_page("runs/run/<int:key>/why/", "change")
def _change(request: HttpRequest, key: int) -> HttpResponse:
    return respond(request, change_page(request, key))
