"""The home page: the risk desk's day at a glance."""

import datetime as dt
from typing import Any

import polars as pl
from django.conf import settings
from django.db.models import F, Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from charges.calls import life, reliefs
from charges.calls.blocks import clock, status_badge
from charges.calls.models import NOTHING
from charges.desk._suspect_blocks import on_the_dashboard
from charges.desk.admin import _editions
from charges.desk.admin.charts import exposure_chart, requirement_chart
from charges.desk.scheduler import awaited
from charges.engine.inputs import CHECK
from charges.runs.admin.runs import status_badges
from charges.runs.models import Run, current, latest_cycles
from charges.runs.results import outcome_of
from margin_admin.clock import now, today
from margin_admin.governance.admin.alerts import level_badge
from margin_admin.governance.admin.proposals import inbox
from margin_admin.governance.models import Alert, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.models import Heartbeat
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    WARN,
    Badge,
    Block,
    Button,
    Col,
    Link,
    Note,
    Page,
    Table,
    Tiles,
    money,
    percent,
)
from margin_admin.pages.forms import user_of
from margin_admin.pages.links import link, list_url, staff_url
from margin_admin.pages.rendering import respond
from margin_admin.pages.site import STAFF, staff_page
from margin_admin.units import show
from members.terms import DIVISIONS, portfolio_name
from parameters.reviews import standings

_SHOWN = 8


@staff_page("", "index", *STAFF)
def dashboard(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    if not user.can(Power.VIEW):
        return redirect(list_url("governance_user"))
    buttons = [Button("Upload", staff_url("upload")), Button("Start a run", staff_url("start_run"))]
    if settings.DEMO:
        buttons.insert(0, Button("Play the next market move", staff_url("market_move"), post=True, primary=True))
    cycles, blocks = latest_cycles(), _scheduler_trouble()
    if not Run.objects.exists():
        buttons += _editions.offer()
        blocks.append(
            Note(
                [
                    "Upload a book of members, accounts, securities, prices and "
                    "positions. Each cycle then starts by itself."
                ],
                BUSY,
                "Nothing has run yet",
            )
        )
    calls = life.open_calls().order_by(F("due_at").asc(nulls_first=True), "id")
    called, *met = calls.aggregate(
        *(Sum(name, default=NOTHING) for name in ("called", "relieved", "lowered", "paid"))
    ).values()
    owed = called - sum(met)
    tiles = [
        *((f"Required at {run}", link(run, run.amount)) for run in cycles),
        ("Owed on open calls", Link(owed, list_url("calls_call", state="open"))),
    ]
    rows = [
        (link(call, call.portfolio), call.owed, status_badge(call), clock(call))
        for call in life.with_holds(calls)[:_SHOWN]
    ]
    more = (
        Link(f"All {calls.count():,} open calls", list_url("calls_call", state="open")) if len(rows) == _SHOWN else None
    )
    blocks += [
        Tiles("", tiles),
        *on_the_dashboard(),
        Table(
            "Open calls",
            ["Portfolio", money("Owed"), "Status", "Time left"],
            rows,
            "No call is open.",
            more=more,
            half=True,
        ),
        _awaiting(user),
        _runs(),
        _alerts(),
        _nearest(),
        requirement_chart(),
        exposure_chart(),
    ]
    return respond(
        request, Page(f"Dashboard, {show(now())}", blocks, buttons if user.can(Power.ACT) else [], refresh=10)
    )


def _scheduler_trouble() -> list[Block]:
    beat = Heartbeat.objects.first()
    if not beat or now() - beat.last < dt.timedelta(seconds=max(120, 6 * settings.TICK_SECONDS)):
        return []
    return [
        Note(
            [
                f"It last ticked at {show(beat.last)}. No check, cycle or call goes "
                "out by itself until beat and a live worker run."
            ],
            BAD,
            "The scheduler has stopped",
        )
    ]


def _awaiting(user: User) -> Table:
    table = inbox(user, half=True)
    rows: list[Any] = list(table.rows[:_SHOWN])
    if user.can(Power.ACT):
        due = [
            each
            for each in reliefs.review_due().select_related("proposal").prefetch_related("proposal__decisions")[:200]
            if not reliefs.took_part(user, each)
        ]
        rows += (
            [
                (
                    Link(
                        f"Monthly review of {len(due)} waivers and reductions", list_url("calls_relief", review="due")
                    ),
                    None,
                    Badge("Due", WARN),
                )
            ]
            if due
            else []
        )
    for standing in (each for each in standings(today()).values() if each.falls_due(today())):
        url = staff_url("schedule", standing.division, standing.schedule.key)
        rows.append(
            (
                Link(f"Yearly review of {standing.division} {standing.schedule.title}", url),
                None,
                Badge(f"By {standing.due}", WARN),
            )
        )
    table.more = (
        Link(f"All {len(table.rows)} requests", list_url("governance_proposal")) if len(table.rows) > _SHOWN else None
    )
    table.rows = rows
    return table


def _runs() -> Table:
    rows: list[Any] = []
    for cycle in awaited()[:_SHOWN]:
        state = (
            Badge("Late", BAD)
            if cycle.late_at < now()
            else Badge("Due" if cycle.due_at < now() else f"Due {show(cycle.due_at)[11:]}", BUSY)
        )
        rows.append(
            (
                f"{cycle.division} {cycle.as_of.label}",
                [state],
                f"Missing {', '.join(cycle.missing)}" if cycle.missing else "Its files are in",
            )
        )
    recent = list(Run.objects.filter(date=today())[: _SHOWN - 3])
    rows += [(link(run), status_badges(run), run.amount) for run in dict.fromkeys(recent + latest_cycles())]
    return Table(
        "Today's runs and files",
        ["Run", "Status", money("Result")],
        rows,
        "Nothing is due.",
        more=Link("Every run", list_url("runs_run")),
        half=True,
    )


def _alerts() -> Table:
    found = Alert.objects.filter(cleared_at=None).order_by("level", "-id")
    rows = [(link(alert), level_badge(alert)) for alert in found[:_SHOWN]]
    more = Link(f"All {found.count():,} open alerts", list_url("governance_alert", state="open")) if rows else None
    return Table("Alerts", ["Alert", "Level"], rows, "No alert is open.", more=more, half=True)


def _nearest() -> Table:
    rows: list[Any] = []
    for run in (run for division in DIVISIONS if (run := current(division=division).first()) and run.kind == CHECK):
        tables, bar = outcome_of(run).tables, pl.max_horizontal("dollar_threshold", "var_threshold")
        uncalled = tables["terms"].filter((tables["charges"]["intraday_mtm"] == 0) & (pl.col("tested_exposure") > 0))
        for each in (
            uncalled.with_columns(bar=bar, near=pl.col("tested_exposure") / bar.clip(lower_bound=0.01))
            .top_k(_SHOWN, by="near")
            .iter_rows(named=True)
        ):
            url = staff_url("figures", run.pk, account=each["account"], participant=each["participant"])
            name = Link(portfolio_name(each["account"], each["participant"]), url)
            rows.append(
                (name, str(run), each["tested_exposure"], each["bar"], round(each["near"], 3), each["third_break"])
            )
    columns: list[str | Col] = [
        "Portfolio",
        "Check",
        money("Exposure"),
        money("Higher threshold"),
        percent("Of the threshold"),
        "Third break holds",
    ]
    rows.sort(key=lambda row: (not row[5], -row[4]))
    return Table(
        "Nearest their thresholds",
        columns,
        rows[:_SHOWN],
        "No check since the last cycle has found an exposure that is not called.",
    )
