"""The published disclosures, for anyone. A quarter that is published again keeps its earlier revisions."""

from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.urls import path, reverse

from charges.stress.disclosure.blocks import stored_blocks
from charges.stress.models import Disclosure
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import WARN, Block, Link, Note, Page, Table
from margin_admin.pages.forms import asked_id
from margin_admin.pages.output.response import download, respond
from margin_admin.storage import files
from parameters.public.urls import public_view


def _published() -> QuerySet[Disclosure]:
    return Disclosure.objects.exclude(published_at=None).order_by("-quarter", "-published_at", "-id")


def file_of(disclosure: Disclosure, name: str) -> HttpResponse:
    """A download of one of the disclosure's files, or a 404."""
    if name not in disclosure.files:
        raise Http404("This disclosure has no such file.")
    return download(name, files.get(disclosure.files[name]), name.rpartition(".")[2])


def _list(request: HttpRequest) -> HttpResponse:
    rows = []
    seen = set()
    for each in _published():
        assert each.published_at
        is_replaced = each.quarter in seen
        url = reverse("disclosures:quarter", args=[each.quarter])
        if is_replaced:
            url += f"?revision={each.pk}"
        rows.append([Link(each.quarter, url), AsOf.of(each.published_at).day, "Replaced" if is_replaced else "Current"])
        seen.add(each.quarter)
    note = "Each quarter's figures, in the layout of the CPMI-IOSCO public quantitative disclosure standards."
    table = Table("", ["Quarter", "Published", "Status"], rows, "No disclosures have been published yet.", note)
    return respond(request, Page("Quantitative disclosures", [table]))


def _asked(request: HttpRequest, quarter: str) -> Disclosure:
    found = _published().filter(quarter=quarter.upper())
    if "revision" in request.GET:
        found = found.filter(pk=asked_id(request, "revision"))
    if not (disclosure := found.first()):
        raise Http404("No such disclosure has been published.")
    return disclosure


def _quarter(request: HttpRequest, quarter: str) -> HttpResponse:
    disclosure = _asked(request, quarter)
    is_replaced = disclosure != _published().filter(quarter=disclosure.quarter).first()
    query = f"?revision={disclosure.pk}" if is_replaced else ""
    blocks: list[Block] = [Note(["A later revision has replaced this one."], WARN)] if is_replaced else []
    blocks += stored_blocks(
        disclosure, lambda name: reverse("disclosures:file", args=[disclosure.quarter, name]) + query
    )
    return respond(request, Page(str(disclosure), blocks, crumbs=[Link("Disclosures", reverse("disclosures:list"))]))


def _file(request: HttpRequest, quarter: str, name: str) -> HttpResponse:
    return file_of(_asked(request, quarter), name)


app_name = "disclosures"
urlpatterns = [
    path("", public_view(_list), name="list"),
    path("<slug:quarter>/", public_view(_quarter), name="quarter"),
    path("<slug:quarter>/<str:name>", public_view(_file), name="file"),
]
