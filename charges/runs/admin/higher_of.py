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
from charges.runs.models import current
from charges.runs.store.results import outcome_of
from margin_admin.clock import NOON, AsOf, today
from margin_admin.pages.blocks import BAD, GOOD, Badge, Block, Col, FormBlock, Note, Page, Table, money
from margin_admin.pages.forms import DateField
from margin_admin.pages.links import account_link, member_link
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from members.terms import GSD
from parameters.calendars.closures import calendars
from parameters.versions import timeline


class DayForm(forms.Form):
    date = DateField(label="On", required=False)


@staff_page("runs/higher-of/", "higher_of")
def higher_of(request: HttpRequest) -> HttpResponse:
    calendar, last = calendars()[GSD], current(division=GSD, kind=CYCLE).first()
    coming = calendar.shift(today() - dt.timedelta(days=1), 1)
    usual = min(coming, calendar.shift(last.date, 1) if last.as_of.is_close else last.date) if last else coming
    form = DayForm({"date": request.GET.get("date") or usual})
    day = form.cleaned_data["date"] if form.is_valid() else usual
    stored = current_book()
    book = Book(stored.reference, stored.delivered("obligations") + stored.delivered("liquidity"))
    inputs = book.inputs(GSD, AsOf(day, NOON), CYCLE, timeline(division=GSD).on(GSD, day), calendar)
    holds = (pl.col("start").fill_null(day) <= day) & (pl.col("end").fill_null(day) >= day)
    own = (
        book.reference.relationships.filter(holds)
        .join(book.reference.accounts.filter(KEPT_APART), on="account", how="semi")
        .select(PORTFOLIO)
        .unique()
    )

    rows: list[Any] = []
    for each in under_higher_of(own, inputs).iter_rows(named=True):
        why = (
            f"Its obligations exceeded the Daily Liquidity Need on {each['breached_on']}"
            if "until" in each
            else "The former method holds"
        )
        rows.append(
            (
                member_link(each["participant"]),
                account_link(each["account"]),
                why,
                each.get("obligations"),
                each.get("need"),
                each.get("until", "No end"),
            )
        )
    columns: list[str | Col] = [
        "Participant",
        "Account",
        "Why",
        money("Obligations"),
        money("Daily Liquidity Need"),
        "Until",
    ]
    blocks: list[Block] = [
        FormBlock("", form, "Show", method="get"),
        Note(
            [
                "At noon, these portfolios pay the higher of their VaR Charge then "
                "and at the previous close (SR-FICC-2026-003)."
            ]
        ),
        Table(f"Under “higher of” on {day}", columns, rows, "Nobody is, on this day.", paged=True),
    ]
    cycle = current(division=GSD, kind=CYCLE, date__lte=day).first()
    if cycle and "activity_limit" in cycle.tables:
        over = outcome_of(cycle).tables["activity_limit"].select("member", "var", "capital", "barred").iter_rows()
        limits = [
            (member_link(m), var, capital, Badge("Barred", BAD) if barred else Badge("Exception stands", GOOD))
            for m, var, capital, barred in over
        ]
        blocks.append(
            Table(
                f"Over the activity limit at {cycle}",
                ["Sponsoring Member", money("VaR Charges"), money("Capital"), "Sponsored activity"],
                limits,
                "Nobody is.",
            )
        )
    return respond(request, Page("Higher of", blocks, exportable=True))
