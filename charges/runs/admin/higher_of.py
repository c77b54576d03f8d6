"""Who is under "higher of", why, and until when."""

import datetime as dt
from typing import Any

import polars as pl
from django import forms
from django.http import HttpRequest, HttpResponse

from charges.engine.errata import all_corrected
from charges.engine.inputs import CYCLE, PORTFOLIO
from charges.engine.portfolio.grouping import KEPT_APART
from charges.engine.var.higher_of import day_in_doubt, under_higher_of
from charges.feeds.book import Book
from charges.feeds.store.book import current_book
from charges.runs.models import Run, current
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import outcome_of
from margin_admin.clock import NOON, AsOf, today
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Block, Col, FormBlock, Note, Page, Table, money
from margin_admin.pages.forms import DateField
from margin_admin.pages.links import account_link, member_link
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from members.terms import GSD
from parameters.calendars.business_days import Calendar
from parameters.calendars.closures import calendars
from parameters.versions import timeline

_RULE = (
    "At noon, these portfolios pay the higher of their VaR Charge then and at the previous close (SR-FICC-2026-003)."
)
_IN_DOUBT = (
    "Nobody is known to be under the threshold, so every participant is under “higher of” at this noon. "
    "Send that day's obligations, or one row of 0 if there were none. If the noon has run, it is then run again."
)


class _DayForm(forms.Form):
    date = DateField(label="On", required=False)


@staff_page("runs/higher-of/", "higher_of")
def _higher_of(request: HttpRequest) -> HttpResponse:
    calendar = calendars()[GSD]
    usual = _next_noon(calendar)
    form = _DayForm({"date": request.GET.get("date") or usual})
    day = form.cleaned_data["date"] if form.is_valid() else usual
    blocks: list[Block] = [FormBlock("", form, "Show", method="get"), Note([_RULE]), *_portfolios(day, calendar)]
    cycle = current(division=GSD, kind=CYCLE, date__lte=day).first()
    if cycle and "activity_limit" in cycle.tables:
        blocks.append(_activity_limit_table(cycle))
    return respond(request, Page("Higher of", blocks, exportable=True))


def _next_noon(calendar: Calendar) -> dt.date:
    """Returns the coming Business Day; or, if the cycles lag behind it, the day that they have reached."""
    coming = calendar.shift(today() - dt.timedelta(days=1), 1)
    last = current(division=GSD, kind=CYCLE).first()
    if not last:
        return coming
    return min(coming, calendar.shift(last.date, 1) if last.as_of.is_close else last.date)


def _portfolios(day: dt.date, calendar: Calendar) -> list[Block]:
    """Returns the table of who is under it at that day's noon, after a warning if obligations are missing."""
    noon = current(division=GSD, kind=CYCLE, as_of=AsOf(day, NOON)).first()
    errata = frozenset(read_manifest(noon.manifest).errata) if noon else all_corrected()
    had_a_close = current(division=GSD, kind=CYCLE, as_of=AsOf(calendar.shift(day, -1))).exists()
    stored = current_book()
    book = Book(stored.reference, stored.delivered("obligations") + stored.delivered("liquidity"))
    inputs = book.inputs(GSD, AsOf(day, NOON), CYCLE, timeline(division=GSD).on(GSD, day), calendar, errata)
    in_doubt = day_in_doubt(inputs, had_a_close)
    holds = (pl.col("start").fill_null(day) <= day) & (pl.col("end").fill_null(day) >= day)
    related = book.reference.relationships.filter(holds)
    related = related.join(book.reference.accounts.filter(KEPT_APART), on="account", how="semi")
    rows: list[Any] = []
    for each in under_higher_of(related.select(PORTFOLIO).unique(), inputs, in_doubt).iter_rows(named=True):
        why = each.get("why", "The former method holds")
        if each.get("breached_on"):
            why = f"Its obligations exceeded the Daily Liquidity Need on {each['breached_on']}"
        links = member_link(each["participant"]), account_link(each["account"])
        rows.append((*links, why, each.get("obligations"), each.get("need"), each.get("until", "No end")))
    amounts = [money("Obligations"), money("Daily Liquidity Need")]
    columns: list[str | Col] = ["Participant", "Account", "Why", *amounts, "Until"]
    table = Table(f"Under “higher of” on {day}", columns, rows, "Nobody is, on this day.", paged=True)
    if in_doubt and rows:
        return [Note([_IN_DOUBT], WARN, f"No obligations were received for {in_doubt}"), table]
    return [table]


def _activity_limit_table(cycle: Run) -> Table:
    over = outcome_of(cycle).tables["activity_limit"].select("member", "var", "capital", "barred")
    rows = [
        (member_link(member), var, capital, Badge("Barred", BAD) if barred else Badge("Exception stands", GOOD))
        for member, var, capital, barred in over.iter_rows()
    ]
    columns: list[str | Col] = ["Sponsoring Member", money("VaR Charges"), money("Capital"), "Sponsored activity"]
    return Table(f"Over the activity limit at {cycle}", columns, rows, "Nobody is.")
