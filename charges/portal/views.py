"""The portal's home page, list of calls, statement and figures."""

from django import forms
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from charges.calls.lateness.record import lateness_of
from charges.calls.ledger.standing import standings
from charges.calls.models import NOTHING, Call
from charges.calls.pages.ledger import provisional_blocks
from charges.calls.queries import total_owed
from charges.portal.accounts import accounts_table
from charges.portal.statement import (
    calls_table,
    first_deadline,
    own_calls,
    own_positions,
    requirements_table,
    statement_blocks,
    statement_title,
)
from charges.portal.waivers import waivers_blocks
from charges.runs.models import latest_cycles
from charges.runs.pages.audience import Audience
from charges.runs.pages.figures import figures_page
from charges.runs.provisional.blocks import marked
from charges.studies.pages.change import change_page
from margin_admin.clock import AsOf, today
from margin_admin.pages.blocks import Button, Figure, FormBlock, Link, Page, Table, Tiles, number
from margin_admin.pages.forms import DateField, user_of
from margin_admin.pages.lists.paging import page_of
from margin_admin.pages.output.one_sheet import one_sheet
from margin_admin.pages.output.response import download, export, respond, with_query
from margin_admin.tables.write import Sheet
from members.models import Member
from parameters.models import Notice


class _DayForm(forms.Form):
    date = DateField(label="Day")


def home(request: HttpRequest) -> HttpResponse:
    """A member's first page: what it must hold and owes, its open calls and the latest notices."""
    audience = Audience(user_of(request))
    member = Member.objects.get(pk=audience.user.member)
    owing = list(own_calls(audience).filter(status__in=Call.OPEN).order_by("due_at"))
    accounts = standings(list(member.accounts.values_list("pk", flat=True)), for_member=True)
    required = sum((each.required for each in accounts), NOTHING)
    tiles = [
        ("Required now", marked(required, any(each.is_provisional for each in accounts))),
        ("Held", sum((each.held for each in accounts), NOTHING)),
        ("Owed now", Figure(total_owed(owing))),
        ("Next deadline", first_deadline(owing) or "None"),
    ]
    cycles = latest_cycles()
    blocks = [
        Tiles("", tiles),
        calls_table(audience, "Open calls", owing, "Nothing is owed."),
        accounts_table(audience, accounts),
        *provisional_blocks(accounts, for_staff=False),
        requirements_table(audience, "Latest requirements", cycles, own_positions(audience, cycles)),
        *waivers_blocks(member),
        _notices_table(member),
    ]
    return respond(request, Page(member.name, blocks, refresh=30))


def _notices_table(member: Member) -> Table:
    rows = []
    for notice in Notice.objects.filter(division__in=member.accounts.values("division"))[:5]:
        name = Link(notice.reference, notice.get_absolute_url())
        rows.append((name, AsOf.of(notice.published_at).day, notice.subject))
    more = Link("All notices", reverse("public:notices"))
    return Table("Important Notices", ["Notice", "Date", "Subject"], rows, "No notices yet.", more=more)


def calls(request: HttpRequest) -> HttpResponse:
    """The list of all of a member's calls."""
    audience = Audience(user_of(request))
    if kind := request.GET.get("export"):
        return export("calls", [_calls_sheet(audience)], kind)
    pager = page_of(own_calls(audience), request.GET.get("page"))
    table = calls_table(audience, "", pager, "No calls yet.")
    lateness = Button("Lateness", audience.url("lateness"))
    return respond(request, Page("Calls", [table], [lateness], exportable=True), pager=pager, paged_table=table)


def _calls_sheet(audience: Audience) -> Sheet:
    """The list of calls, with each one's reference and its record of lateness."""
    own = list(own_calls(audience))
    table = calls_table(audience, "Calls", own, "")
    rows = []
    for row, call in zip(table.rows, own, strict=True):
        late = lateness_of(call)
        rows.append([*row, call.reference, call.first_due_at, call.paid_at, late.timeliness.label, late.minutes])
    more = ["Reference", "First deadline", "The money came", "On record"]
    return Table(table.title, [*table.columns, *more, number("Minutes late")], rows).sheet()


def statement(request: HttpRequest) -> HttpResponse:
    """A member's statement for a day, by default that of the last close, as a page or a file."""
    usual = max((run.date for run in latest_cycles() if run.as_of.is_close), default=today())
    form = _DayForm({"date": request.GET.get("date") or usual})
    day = form.cleaned_data["date"] if form.is_valid() else usual
    title = statement_title(day)
    blocks = statement_blocks(Audience(user_of(request)), day)
    if request.GET.get("export") == "pdf":
        from margin_admin.pages.output.pdf import pdf_bytes

        return download(f"statement-{day}.pdf", pdf_bytes(settings.CLEARING_HOUSE_NAME, title, blocks), "pdf")
    if request.GET.get("export") == "csv":
        return export(title, [one_sheet(blocks)], "csv")
    pdf = Button("PDF", with_query(request, export="pdf"), primary=True)
    return respond(request, Page(title, [FormBlock("", form, "Show", method="get"), *blocks], [pdf], exportable=True))


def figures(request: HttpRequest, key: int) -> HttpResponse:
    """The member's own figures in one run."""
    return respond(request, figures_page(request, key))


def change(request: HttpRequest, key: int) -> HttpResponse:
    """Why the member's requirement changed at one run."""
    return respond(request, change_page(request, key))
