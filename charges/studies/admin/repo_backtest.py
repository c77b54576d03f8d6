"""The page that backtests the repo interest volatility charge."""

import datetime as dt

import polars as pl
from django import forms
from django.http import HttpRequest, HttpResponse

from charges.engine.history.observations import DEFICIENCY
from charges.engine.inputs import CYCLE
from charges.feeds.store.book import current_book
from charges.runs.models import current
from charges.runs.replay import Replay
from charges.runs.store.results import outcomes_of
from charges.studies.backtests import repo
from margin_admin.clock import today
from margin_admin.pages.blocks import (
    BAD,
    GOOD,
    Badge,
    Block,
    Col,
    Figure,
    FormBlock,
    Link,
    Note,
    Page,
    Table,
    Tiles,
    money,
)
from margin_admin.pages.forms import DateField
from margin_admin.pages.links import staff_url
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import staff_page
from margin_admin.units import Unit, dollars
from members.terms import GSD, portfolio_name
from parameters.calendars.closures import calendars
from parameters.versions import timeline

_METHOD = (
    "Each close's repo interest volatility charge is compared with its repos' loss: position × the rise in the "
    "collateral's repo rate over the liquidation period. The loss is unknown if the repo_rates feed lacks either day. "
    "This backtest does not affect margin."
)


class _Span(forms.Form):
    first = DateField(label="From")
    last = DateField(label="To")


@staff_page("studies/backtests/repo/", "repo_backtest")
def _page(request: HttpRequest) -> HttpResponse:
    last = current(division=GSD, kind=CYCLE).values_list("date", flat=True).first() or today()
    form = _Span({"first": last - dt.timedelta(days=365), "last": last} | request.GET.dict())
    blocks: list[Block] = [FormBlock("", form, "Show", method="get")]
    if form.is_valid():
        runs = current(division=GSD, kind=CYCLE, date__range=(form.cleaned_data["first"], form.cleaned_data["last"]))
        replay = Replay(current_book(), timeline(division=GSD), calendars())
        blocks += _results(repo.observations(replay, outcomes_of(runs)))
    crumbs = [Link("Backtesting", staff_url("backtests"))]
    return respond(request, Page("Repo backtest", [*blocks, Note([_METHOD])], crumbs=crumbs, exportable=True))


def _results(rows: pl.DataFrame) -> list[Block]:
    known = rows.drop_nulls("loss")
    deficient = known.with_columns(deficiency=DEFICIENCY).filter(pl.col("deficiency") > 0)
    coverage: object = "Unknown"
    if known.height:
        covered = 1 - deficient.height / known.height
        verdict = Badge("Meets 99%", GOOD) if covered >= repo.TARGET else Badge("Below 99%", BAD)
        coverage = [Figure(round(covered, 4), Unit.FRACTION), verdict]
    counts = {
        "Known observations": known.height,
        "Unknown": rows.height - known.height,
        "Deficiencies": deficient.height,
    }
    tiles = [("Coverage", coverage), *((label, Figure(count, Unit.NUMBER)) for label, count in counts.items())]
    lines = [
        [day, portfolio_name(account, participant), *map(dollars, amounts)]
        for account, participant, day, *amounts in deficient.sort("deficiency", descending=True).iter_rows()
    ]
    columns: list[str | Col] = ["Close", "Portfolio", money("Charge"), money("Loss"), money("Deficiency")]
    return [Tiles("Summary", tiles), Table("Deficiencies", columns, lines, "No deficiencies.", paged=True)]
