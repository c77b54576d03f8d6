"""A page as a response: HTML, or with ?export= its tables as CSV or a workbook."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from django.conf import settings
from django.contrib import admin
from django.core.paginator import Paginator
from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.shortcuts import render
from django.utils.http import content_disposition_header
from django.utils.text import slugify

from margin_admin.governance.downloads import Fingerprint
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Button, Facts, Formula, Page, Table, words
from margin_admin.pages.output import member_names
from margin_admin.tables.write import Sheet, csv_bytes, workbook_bytes

ROWS_A_PAGE = 50
_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "pdf": "application/pdf",
}


def house(request: HttpRequest) -> dict[str, Any]:
    """What every template is told: the clearing house's name, and whether this is the demo."""
    return {"house": settings.CLEARING_HOUSE_NAME, "demo": settings.DEMO}


def download(name: str, content: bytes, kind: str = "") -> HttpResponse:
    """A file as a download: always an attachment, so that nothing uploaded is shown as a page of this site."""
    response = HttpResponse(content, content_type=_TYPES.get(kind, "application/octet-stream"))
    response["Content-Disposition"] = content_disposition_header(True, " ".join(name.split())) or "attachment"
    return response


class StreamedDownload(StreamingHttpResponse):
    """A download that is too large to hold. The audit trail records its fingerprint."""

    def __init__(self, name: str, parts: Iterator[bytes], fingerprint: Fingerprint, content_type: str) -> None:
        super().__init__(parts, content_type=content_type)
        self.fingerprint = fingerprint
        self["Content-Disposition"] = content_disposition_header(True, name) or "attachment"
        self["Content-Length"] = str(fingerprint.size)


def export(title: str, sheets: list[Sheet], kind: str) -> HttpResponse:
    """A download of all the sheets as a workbook, or of the first as CSV."""
    if kind not in ("csv", "xlsx") or not sheets:
        raise Http404("This page has no such export.")
    content = csv_bytes(sheets[0]) if kind == "csv" else workbook_bytes(sheets)
    return download(f"{slugify(title) or 'export'}.{kind}", content, kind)


def with_query(request: HttpRequest, **changes: Any) -> str:
    """This request's query string with these changes. None removes a key."""
    query = request.GET.copy()
    for key, value in changes.items():
        query.pop(key, None)
        if value is not None:
            query[key] = str(value)
    return f"?{query.urlencode()}"


def respond(request: HttpRequest, page: Page, **context: Any) -> HttpResponse:
    """A page as HTML, in the frame of the staff's site, the portal or the public pages; or its export."""
    member_names.fill_in(page.blocks)
    blocks = [_searched(request, block) for block in page.blocks]
    if page.exportable and (kind := request.GET.get("export")):
        tables = [block for block in blocks if isinstance(block, Table)]
        main = [table for table in tables if table.paged] or tables
        every = [block for block in blocks if isinstance(block, Table | Facts | Formula)]
        return export(page.title, [block.sheet() for block in (main if kind == "csv" and main else every)], kind)

    for place, block in enumerate(blocks):
        if isinstance(block, Table) and block.paged:
            context["pager"] = Paginator(block.rows, ROWS_A_PAGE).get_page(request.GET.get("page"))
            blocks[place] = replace(block, rows=context["pager"].object_list)
    buttons = list(page.buttons)
    if page.exportable:
        buttons.append(Button("CSV", with_query(request, export="csv", page=None)))
        buttons.append(Button("Workbook", with_query(request, export="xlsx", page=None)))
    context |= {"page": page, "blocks": blocks, "title": page.title, "buttons": buttons}
    if request.path.startswith("/admin/"):
        context["can_search"] = isinstance(request.user, User) and request.user.can(Power.VIEW)
        return render(request, "pages/staff.html", admin.site.each_context(request) | context, status=page.status)
    is_the_portal = request.path.startswith("/portal/")
    context["is_private"] = is_the_portal or request.path.startswith("/tokens/")  # a public page reads no session
    return render(request, "portal/page.html" if is_the_portal else "pages/plain.html", context, status=page.status)


def _searched(request: HttpRequest, block: Block) -> Block:
    if isinstance(block, Table) and block.paged and (sought := request.GET.get("q", "").strip().lower()):
        rows = [row for row in block.rows if any(sought in words(cell).lower() for cell in row[:4])]
        return replace(block, rows=rows, total=None, empty="Nothing matches that search.")
    return block
