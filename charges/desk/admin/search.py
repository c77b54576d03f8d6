"""The box on every page: a code, a name, a CUSIP, a call's number or a wire's reference."""

from typing import Any

import polars as pl
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from charges.bank.models import BankEntry
from charges.bank.pages.entries import booked
from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.pages.call import status_badge
from charges.calls.pages.call_groups import call_number
from charges.calls.wire_references import MOVEMENT, number_quoted
from charges.feeds.models import Security
from charges.feeds.readers.security_names import as_listed
from charges.feeds.store.book import current_book
from margin_admin.pages.blocks import Block, Link, Note, Page, Table
from margin_admin.pages.links import link, list_url, member_link, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from members.models import Account, Member

_SHOWN = 10


@staff_page("search/", "search")
def _search(request: HttpRequest) -> HttpResponse:
    sought = " ".join(request.GET.get("find", "").split())[:200]
    if not sought:
        hint = Note(["Type a code, a name, a CUSIP, a call's number or a wire's reference above."])
        return respond(request, Page("Search", [hint]))
    code = sought.upper()
    security = as_listed(pl.Series([code]), current_book().reference.securities["security"]).get(code, code)
    calls = Call.objects.filter(pk=call_number(sought))
    members = Member.objects.filter(_has(sought, "code", "name") | Q(family=code))
    accounts = Account.objects.filter(_has(sought, "code"))
    securities = Security.objects.filter(_has(sought, "code", "name") | Q(pk=security))
    entries = BankEntry.objects.filter(Q(bank_reference__in={sought, code}) | Q(uetr__in={sought, sought.lower()}))
    payments = RecordedPayment.objects.filter(reference__in={sought, code}, repeats=None, bank_entry=None)
    movements = Movement.objects.filter(proposal=number_quoted(sought, MOVEMENT))

    exact = [*calls, *members.filter(Q(pk=code) | Q(name__iexact=sought))[:2], *accounts.filter(pk=code)]
    exact += securities.filter(pk=security)
    exact += [*entries[:2], *payments[:2], *movements]
    found = exact or [*members[:2], *accounts[:2], *securities[:2]]
    if len(found) == 1:
        return redirect(url_of(found[0]))

    tables = [
        _table("Calls", calls, sought, Status=status_badge, Owed=lambda call: call.owed),
        _table("Members and participants", members, sought, Kind=Member.get_kind_display),
        _table("Accounts", accounts, sought, Member=lambda account: member_link(account.member_id)),
        _table("Securities", securities, sought, Name=lambda each: each.name, Type=Security.get_type_display),
        _table("Bank entries", entries, sought, Amount=lambda each: each.amount, Booked=booked),
        _table("Payments", payments, sought, Amount=lambda each: each.amount, Account=lambda each: each.account_id),
        _table("Movements", movements, sought, Account=lambda each: each.account_id),
    ]
    blocks: list[Block] = [table for table in tables if table.rows]
    nothing = Note(["Nothing has that code, name or number."])
    return respond(request, Page(f"Search for “{sought}”", blocks or [nothing]))


def _has(sought: str, *fields: str) -> Q:
    """A filter for records that have every word, each in any of the fields."""
    found = Q()
    for word in sought.split():
        found &= Q(*((f"{field}__icontains", word) for field in fields), _connector=Q.OR)
    return found


def _table(title: str, records: QuerySet[Any], sought: str, **columns: Any) -> Table:
    shown = list(records[: _SHOWN + 1])
    rows = [[link(record), *(value(record) for value in columns.values())] for record in shown[:_SHOWN]]
    meta = records.model._meta
    more = None
    if len(shown) > _SHOWN:
        more = Link(f"All {records.count():,}", list_url(f"{meta.app_label}_{meta.model_name}", q=sought))
    return Table(title, [str(meta.verbose_name).capitalize(), *columns], rows, more=more)
