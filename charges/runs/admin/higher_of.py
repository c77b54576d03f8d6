"""Who is under "higher of", why, and until when."""

import datetime as dt
from typing import Any

import polars as pl
from django import forms
from django.http import HttpRequest, HttpResponse

from charges.engine.inputs import CYCLE, PORTFOLIO
from charges.engine.portfolio.grouping import KEPT_APART
from charges.engine.var.higher_of import under_higher_of
from charges.feeds.book import Book
from charges.feeds.store.book import current_book
from charges.runs.models import Run, current
from charges.runs.store.results import outcome_of
from margin_admin.clock import NOON, AsOf, today
from margin_admin.pages.blocks import BAD, GOOD, Badge, Block, Col, FormBlock, Note, Page, Table, money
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


class _DayForm(forms.Form):
    date = DateField(label="On", required=False)


@staff_page("runs/higher-of/", "higher_of")
def _higher_of(request: HttpRequest) -> HttpResponse:
    calendar = calendars()[GSD]
    usual = _next_noon(calendar)
    form = _DayForm({"date": request.GET.get("date") or usual})
    day = form.cleaned_data["date"] if form.is_valid() else usual
    blocks: list[Block] = [FormBlock("", form, "Show", method="get"), Note([_RULE]), _portfolios_table(day, calendar)]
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


def _portfolios_table(day: dt.date, calendar: Calendar) -> Table:
    stored = current_book()
    book = Book(stored.reference, stored.delivered("obligations") + stored.delivered("liquidity"))
    inputs = book.inputs(GSD, AsOf(day, NOON), CYCLE, timeline(division=GSD).on(GSD, day), calendar)
    holds = (pl.col("start").fill_null(day) <= day) & (pl.col("end").fill_null(day) >= day)
    related = book.reference.relationships.filter(holds)
    related = related.join(book.reference.accounts.filter(KEPT_APART), on="account", how="semi")
    rows: list[Any] = []
    for each in under_higher_of(related.select(PORTFOLIO).unique(), inputs).iter_rows(named=True):
        why = "The former method holds"
        if "until" in each:
            why = f"Its obligations exceeded the Daily Liquidity Need on {each['breached_on']}"
        links = member_link(each["participant"]), account_link(each["account"])
        rows.append((*links, why, each.get("obligations"), each.get("need"), each.get("until", "No end")))
    amounts = [money("Obligations"), money("Daily Liquidity Need")]
    columns: list[str | Col] = ["Participant", "Account", "Why", *amounts, "Until"]
    return Table(f"Under “higher of” on {day}", columns, rows, "Nobody is, on this day.", paged=True)


def _activity_limit_table(cycle: Run) -> Table:
    over = outcome_of(cycle).tables["activity_limit"].select("member", "var", "capital", "barred")
    rows = [
        (member_link(member), var, capital, Badge("Barred", BAD) if barred else Badge("Exception stands", GOOD))
        for member, var, capital, barred in over.iter_rows()
    ]
    columns: list[str | Col] = ["Sponsoring Member", money("VaR Charges"), money("Capital"), "Sponsored activity"]
    return Table(f"Over the activity limit at {cycle}", columns, rows, "Nobody is.")
