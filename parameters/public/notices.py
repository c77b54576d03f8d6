"""The public pages of Important Notices: the list, each notice with its PDF, and the Atom feed."""

import datetime as dt
import re
from typing import Any

from django import forms
from django.conf import settings
from django.contrib.syndication.views import Feed
from django.core.paginator import Paginator
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse, reverse_lazy
from django.utils.feedgenerator import Atom1Feed

from margin_admin.clock import AsOf
from margin_admin.pages.blocks import WARN, Block, Button, Facts, FormBlock, Link, Note, Page, Table
from margin_admin.pages.forms import choice
from margin_admin.pages.output import markup
from margin_admin.pages.output.response import ROWS_A_PAGE, download, export, respond, with_query
from margin_admin.storage import files
from margin_admin.tables.write import Sheet
from members.terms import DIVISIONS
from parameters.models import Notice
from parameters.notices import blocks
from parameters.public.published import published_notices

_FIELDS = ("reference", "division", "published_at", "addressees", "category", "subject", "effective", "body")


class _SearchForm(forms.Form):
    q = forms.CharField(label="Search", required=False)
    division = choice("Division", DIVISIONS, required=False, blank="All")


def _matching(request: HttpRequest) -> QuerySet[Notice]:
    sought = request.GET.get("q", "").strip()
    division = request.GET.get("division", "").upper()
    mentions = Q(subject__icontains=sought) | Q(body__icontains=sought) | Q(reference__icontains=sought)
    found = published_notices().filter(mentions)
    return found.filter(division=division) if division else found


def notices(request: HttpRequest) -> HttpResponse:
    """The notices that match a search, as a page, JSON or a file."""
    found = _matching(request)
    if (kind := request.GET.get("format")) == "json":
        return JsonResponse({"notices": list(found.values(*_FIELDS, "changes", "corrects__reference"))})
    if kind:
        return export("notices", [Sheet("Notices", _FIELDS, found.values_list(*_FIELDS))], kind)
    pager = Paginator(found, ROWS_A_PAGE).get_page(request.GET.get("page"))
    rows = []
    for each in pager:
        reference = Link(each.reference, each.get_absolute_url())
        day = AsOf.of(each.published_at).day
        rows.append((reference, day, each.subject, each.get_category_display(), each.effective))
    table = Table(
        "", ["Notice", "Date", "Subject", "Category", "Effective"], rows, "No such notice has been published."
    )
    buttons = [Button("Atom feed", reverse("public:atom"))]
    buttons += [Button(kind.upper(), with_query(request, format=kind)) for kind in ("csv", "json")]
    page = Page("Important Notices", [FormBlock("", _SearchForm(request.GET), "Show", method="get"), table], buttons)
    return respond(request, page, pager=pager, paged_table=table)


def notice(request: HttpRequest, reference: str) -> HttpResponse:
    """One notice's page, with any later corrections above it."""
    found = get_object_or_404(published_notices(), reference=reference.upper())
    later: list[Block] = []
    if corrections := [("Correction", Link(str(each), each.get_absolute_url())) for each in found.corrections.all()]:
        later = [Note(["A later notice corrects this one."], WARN), Facts("Corrected by", corrections)]
    pdf = Button("PDF", reverse("public:notice_pdf", args=[found.reference]))
    crumbs = [Link("Important Notices", reverse("public:notices"))]
    return respond(request, Page(found.subject, later + blocks(found), [pdf], crumbs))


def notice_pdf(request: HttpRequest, reference: str) -> HttpResponse:
    """A notice's PDF, as it was stored when the notice was published."""
    found = get_object_or_404(published_notices(), reference=reference.upper())
    return download(f"{found.reference}.pdf", files.get(found.pdf), "pdf")


class _SteadyAtom(Atom1Feed):
    def latest_post_date(self) -> dt.datetime:
        """The feed's date, which is fixed for an empty feed so that it can answer "not modified"."""
        return super().latest_post_date() if self.items else dt.datetime(2000, 1, 1, tzinfo=dt.UTC)


class Atom(Feed[Notice, Any]):
    feed_type = _SteadyAtom
    link = reverse_lazy("public:notices")

    def get_object(self, request: HttpRequest, *arguments: Any, **named: Any) -> QuerySet[Notice]:
        return _matching(request)

    def title(self) -> str:
        return f"{settings.CLEARING_HOUSE_NAME}: Important Notices"

    def author_name(self) -> str:
        return str(settings.CLEARING_HOUSE_NAME)

    def items(self, found: QuerySet[Notice]) -> QuerySet[Notice]:
        return found[:100]

    def item_title(self, item: Notice) -> str:
        return _fit_for_xml(str(item))

    def item_description(self, item: Notice) -> str:
        return _fit_for_xml(markup.to_html(item.body))

    def item_pubdate(self, item: Notice) -> dt.datetime:
        return item.published_at

    item_updateddate = item_pubdate


def _fit_for_xml(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text)
