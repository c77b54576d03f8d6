"""A security's page: its prices, who holds it, and what it has caused."""

import datetime as dt
from typing import Any

import polars as pl
from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from charges.calls import queries
from charges.calls.pages.member_context import open_calls_table
from charges.desk.admin.entries import submit_typed_rows
from charges.desk.pages.suspect import effect_of
from charges.feeds.book import ALWAYS
from charges.feeds.definitions import PRICES
from charges.feeds.models import Security
from charges.feeds.readers.typed_rows import source_of_rows
from charges.feeds.store.book import current_book
from charges.feeds.store.changes import divisions_of
from charges.runs.explain import movers
from charges.runs.models import Suspect, current
from charges.runs.suspects import status_badge
from margin_admin.clock import CLOSE, AsOf
from margin_admin.errors import Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Button, Chart, Col, FormBlock, Link, Page, Table, money, number, percent
from margin_admin.pages.forms import Done, ReasonForm, bound, form_page
from margin_admin.pages.links import link, member_link, staff_url, url_of
from margin_admin.pages.sections import section
from margin_admin.pages.site import staff_page
from members.terms import portfolio_name

_CLOSES_SPAN = dt.timedelta(days=183)
_INTRADAY_SPAN = dt.timedelta(days=4)
_PRICES = 8
_HOLDERS = 15
_SUSPECTS = 5


@section(Security)
def _market(user: User, security: Security, page: Page) -> None:
    prices = _prices(security)
    calls = queries.open_calls().filter(security=security.pk)
    if security.name:
        page.title = f"{security.name} ({security})"
    page.blocks[:0] = [
        _latest_prices(user, security, prices),
        _chart(prices),
        open_calls_table("Open calls that it caused", calls, security=security.pk),
        _suspects(security),
        _holders(security),
    ]
    page.buttons.append(Button("All prices", staff_url("stored_rows", feed="prices", q=security.pk)))


def _prices(security: Security) -> pl.DataFrame:
    """Half a year of closes, and every price of the last days."""
    book = current_book()
    last = book.latest("prices", ALWAYS, pl.Series([security.pk]))
    if last.is_empty():
        return last
    day = last["as_of"][0].date()
    since = AsOf(day - _CLOSES_SPAN, dt.time.min)
    recently = AsOf(day - _INTRADAY_SPAN, dt.time.min)
    parts = {*book.overlapping("prices", since, ALWAYS, CLOSE), *book.overlapping("prices", recently, ALWAYS)}
    rows = [
        part.load().filter(pl.col("security") == security.pk, pl.col("as_of") >= since.stamp)
        for part in sorted(parts, key=lambda part: part.id)
    ]
    return pl.concat(rows).unique("as_of", keep="last").sort("as_of")


def _latest_prices(user: User, security: Security, prices: pl.DataFrame) -> Table:
    latest = prices.with_columns(move=pl.col("price").pct_change()).tail(_PRICES).reverse()
    rows = []
    for stamp, price, move in latest.select("as_of", "price", "move").iter_rows():
        as_of = AsOf.of(stamp)
        correct = Link("Correct", staff_url("correct_price", security=security.pk, as_of=as_of))
        rows.append([as_of, price, move, correct if user.can(Power.ACT) else ""])
    columns: list[str | Col] = ["As of", number("Price"), percent("Change"), "Action"]
    return Table("Latest prices", columns, rows, "It has no price.", half=True)


def _chart(prices: pl.DataFrame) -> Chart:
    """A chart of each close, and of the latest price if that is later."""
    is_shown = (pl.col("as_of").dt.time() == CLOSE) | (pl.col("as_of") == pl.col("as_of").max())
    shown = prices.filter(is_shown)
    times = [AsOf.of(stamp) for stamp in shown["as_of"]]
    series: dict[str, Any] = {"Price": shown["price"].to_list()}
    return Chart("Price history", "line", times, series, "Close", "Price, not adjusted for splits", half=True)


def _suspects(security: Security) -> Table:
    candidates = Suspect.objects.filter(findings__icontains=security.pk).order_by("-id")[:200]
    own = []
    for suspect in candidates:
        if any(security.pk in (each["subject"], each["security"]) for each in suspect.findings):
            own.append(suspect)
    rows = [[link(suspect), effect_of(suspect), status_badge(suspect)] for suspect in own[:_SUSPECTS]]
    return Table("Suspect data", ["Suspect", "Effect", "Status"], rows, "No suspect data for this security.", half=True)


def _holders(security: Security) -> Table:
    reference = current_book().reference
    frames = []
    for division in divisions_of(pl.Series([security.pk]), reference):
        if run := current(division=division).first():
            frames.append(movers.held_in(run, pl.col("security") == security.pk).with_columns(run=run.pk))
    columns: list[str | Col] = ["Portfolio", "Member", number("Quantity"), money("Market value")]
    if not frames:
        return Table("Holders", columns, [], "Nobody holds it.")
    held = pl.concat(frames).filter(pl.col("quantity") != 0).join(reference.accounts, on="account")
    held = held.sort(pl.col("quantity").abs(), "account", descending=[True, False])
    rows = []
    for each in held.head(_HOLDERS).iter_rows(named=True):
        url = staff_url("figures", each["run"], account=each["account"], participant=each["participant"])
        name = Link(portfolio_name(each["account"], each["participant"]), url)
        rows.append([name, member_link(each["member"]), each["quantity"], each["value"]])
    note = f"The largest {_HOLDERS} of {held.height:,}, in the latest run." if held.height > _HOLDERS else ""
    total = ["Net total, all holders", "", held["quantity"].sum(), held["value"].sum()]
    return Table("Holders", columns, rows, "Nobody holds it.", note, total)


class _PriceForm(ReasonForm):
    price = forms.CharField(label="Corrected price")
    field_order = ["price"]


@staff_page("feeds/correct-price/", "correct_price", Power.ACT)
def _correct_price(request: HttpRequest) -> HttpResponse:
    security = get_object_or_404(Security, pk=request.GET.get("security", ""))
    prices = _prices(security)
    stored = {str(AsOf.of(row["as_of"])): row for row in prices.iter_rows(named=True)}
    as_of = request.GET.get("as_of", "")
    row = stored.get(as_of)

    def perform(data: dict[str, Any]) -> Done:
        if not row:
            raise Refusal(f"{security} has no recent price as of {as_of or 'that time'}. Upload it as a file.")
        corrected = {"as_of": as_of, "security": security.pk, "price": data["price"], "factor": row["factor"]}
        return submit_typed_rows(request, [source_of_rows(PRICES, [corrected])], data["reason"])

    intro = f"As of {as_of} it is {row['price']}. " if row else ""
    intro += "Once another person approves it, the runs that read it are run again."
    block = FormBlock("", bound(request, _PriceForm), "Submit for approval", intro=intro, cancel=url_of(security))
    page = Page("Correct a price", crumbs=[Link(str(security), url_of(security))])
    return form_page(request, page, block, perform)
