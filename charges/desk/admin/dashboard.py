"""The home page: the risk desk's day at a glance."""

import datetime as dt
from dataclasses import replace
from typing import Any

from django.conf import settings
from django.db.models import F, Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from charges.bank.pages import verdict
from charges.calls import queries
from charges.calls.lifecycle import holds
from charges.calls.models import NOTHING, Call
from charges.calls.pages.call import countdown_badge, no_balance_notes
from charges.calls.pages.call_groups import causes_table
from charges.calls.pages.member_context import open_calls_table
from charges.calls.relief import waivers
from charges.desk.admin.inbox import folders_table
from charges.desk.expectations import Expected
from charges.desk.pages import checklist
from charges.desk.pages.charts import exposure_chart, requirement_chart
from charges.desk.pages.near_threshold import nearest_table
from charges.desk.pages.suspect import unsettled_table
from charges.desk.scheduler import awaited
from charges.feeds.store.book import current_book
from charges.runs.admin.runs import status_badges
from charges.runs.models import Requirement, Run, current, latest_cycles
from charges.runs.provisional.blocks import floors_table, marked
from charges.runs.provisional.reading import floors_of
from charges.runs.suspects import unsettled
from charges.stress import reviews
from margin_admin.clock import AsOf, now, today
from margin_admin.errors import listed
from margin_admin.governance.admin.alerts import level_badge
from margin_admin.governance.admin.requests import inbox
from margin_admin.governance.models import Alert, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.mail import outbox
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
    words,
)
from margin_admin.pages.forms import user_of
from margin_admin.pages.links import link, list_url, staff_url
from margin_admin.pages.output.response import respond
from margin_admin.pages.site import STAFF, staff_page
from margin_admin.units import show
from margin_admin.words import counted
from members.terms import DIVISIONS
from parameters.reviews import standings
from parameters.schedules.rules.collateral import Collateral

_SHOWN = 8


@staff_page("", "index", *STAFF)
def _dashboard(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    if not user.can(Power.VIEW):
        return redirect(list_url("governance_user"))
    buttons = [Button("Upload", staff_url("upload")), Button("Start a run", staff_url("start_run"))]
    if settings.DEMO:
        buttons.insert(0, Button("Play the next market move", staff_url("market_move"), post=True))
    blocks = [*_scheduler_trouble(), *_mail_trouble(), *no_balance_notes(queries.open_calls())]
    if cycles := latest_cycles():
        blocks += _the_day(user, cycles)
    else:
        blocks += [checklist.checklist(user), *unsettled_table(), _awaiting(user), _alerts(), _runs(), *folders_table()]
    title = f"Dashboard, {words(now())}"
    if not user.can(Power.ACT):
        buttons = []
    if settings.DEMO and "tour" not in request.session:
        buttons.insert(0, Button("Take the tour of a bad day", staff_url("tour"), primary=True))
    return respond(request, Page(title, blocks, buttons, refresh=10))


def _the_day(user: User, cycles: list[Run]) -> list[Block]:
    calls = queries.open_calls()
    owed = calls.aggregate(owed=Sum(Call.OWED, default=NOTHING))["owed"]
    requirements = Requirement.objects.filter(run__in=cycles)
    required = {run.pk: run.amount or NOTHING for run in cycles}
    provisional = set()
    for row, floor in floors_of(requirements).items():
        required[row.run_id] += floor.added_to(row.requirement)
        provisional.add(row.run_id)
    tiles = [
        *((f"Required at {run}", marked(link(run, required[run.pk]), run.pk in provisional)) for run in cycles),
        ("Owed on open calls", Link(owed, list_url("calls_call", state="open"))),
        *verdict.tiles(),
    ]
    latest_runs = [run for division in DIVISIONS if (run := current(division=division).first())]
    return [
        Tiles("", tiles),
        *unsettled_table(),
        *floors_table(requirements, _SHOWN),
        _awaiting(user),
        replace(causes_table(calls, "What caused the open calls", _suspected_securities()), half=True),
        open_calls_table("Largest open calls", calls, _SHOWN),
        _alerts(),
        _runs(),
        exposure_chart(),
        *folders_table(),
        nearest_table(latest_runs),
        replace(requirement_chart(), half=False),
    ]


def _suspected_securities() -> frozenset[str]:
    findings = unsettled().filter(feed="prices").values_list("findings", flat=True)
    return frozenset(each["subject"] for of_one in findings for each in of_one)


def _scheduler_trouble() -> list[Block]:
    beat = Heartbeat.objects.first()
    if not beat or now() - beat.last < dt.timedelta(seconds=max(120, 6 * settings.TICK_SECONDS)):
        return []
    effect = "No check, cycle or call goes out by itself until beat and a live worker run."
    return [Note([f"It last ticked at {show(beat.last)}. {effect}"], BAD, "The scheduler has stopped")]


def _mail_trouble() -> list[Block]:
    if outbox.mail_leaves():
        return []
    lines = [
        "EMAIL_URL names no mail server, so no email reaches anyone or starts a member's time to pay.",
        "Until it does, tell members of their calls yourself, and record that on each call.",
    ]
    return [Note(lines, BAD, "No mail leaves")]


def _awaiting(user: User) -> Table:
    requests = inbox(user).rows
    rows: list[Any] = []
    if user.can(Power.ACT):
        rows += _calls_to_work(user)
    rows += [*requests[:_SHOWN], *_reviews(user)]
    more = None
    if len(requests) > _SHOWN:
        more = Link(f"All {len(requests):,} requests", list_url("governance_proposal"))
    return Table("Awaiting me", ["Work", "From", "Time left"], rows, "Nothing awaits you.", more=more, half=True)


def _calls_to_work(user: User) -> list[Any]:
    calls = queries.open_calls()
    in_review = calls.filter(status=Call.Status.REVIEW)
    first = holds.with_holds(in_review).order_by(F("is_held"), "review_until").first()
    kinds = [
        ("Review {}", in_review, {"state": "review"}, first and countdown_badge(first)),
        ("Chase {} overdue", calls.filter(queries.overdue()), {"state": "overdue"}, Badge("Late", BAD)),
        ("Answer the dispute of {}", Call.objects.exclude(disputed_at=None), {"state": "disputed"}, None),
        ("Follow up {} assigned to you", calls.filter(owner=user), {"state": "open", "owner": user.username}, None),
    ]
    rows = []
    for work, own, query, left in kinds:
        if count := own.count():
            rows.append((Link(work.format(counted(count, "call")), list_url("calls_call", **query)), None, left))
    return rows


def _reviews(user: User) -> list[Any]:
    rows: list[Any] = []
    due = waivers.review_due().select_related("proposal").prefetch_related("proposal__decisions")[:200]
    if user.can(Power.ACT) and (count := sum(not waivers.took_part(user, each) for each in due)):
        work = f"Monthly review of {counted(count, 'waiver or reduction', 'waivers and reductions')}"
        rows.append((Link(work, list_url("calls_relief", review="due")), None, Badge("Due", WARN)))
    for each in standings(today()).values():
        if each.falls_due(today()) and (each.schedule is not Collateral or current_book().has("collateral")):
            work = f"Yearly review of {each.division} {each.schedule.title}"
            url = staff_url("schedule", each.division, each.schedule.key)
            rows.append((Link(work, url), None, Badge(f"By {each.due}", WARN)))
    if day := reviews.due_soon():
        rows.append((Link("Monthly review of the scenarios", staff_url("scenarios")), None, Badge(f"By {day}", WARN)))
    return rows


def _runs() -> Table:
    rows: list[Any] = []
    for cycle in awaited().cycles[:_SHOWN]:
        rows.append((f"{cycle.division} {cycle.as_of.label}", [_due_badge(cycle), _what_it_lacks(cycle)], None))
    recent = Run.objects.filter(as_of__range=(AsOf(today(), dt.time.min), AsOf(today())))[:_SHOWN]
    rows += [(link(run), status_badges(run), run.amount) for run in recent]
    columns: list[str | Col] = ["Run", "Status", money("Result")]
    more = Link("All runs", list_url("runs_run"))
    return Table("Today's runs and files", columns, rows, "No runs today, and none is due.", more=more, half=True)


def _what_it_lacks(cycle: Expected) -> str:
    lacks = []
    if cycle.missing:
        lacks.append(f"Missing {', '.join(cycle.missing).replace('_', ' ')}")
    if cycle.absent:
        lacks.append(f"Waiting for the positions or repos of {listed(cycle.absent)}")
    return ". ".join(lacks) or "All files received"


def _due_badge(cycle: Expected) -> Badge:
    if cycle.late_at < now():
        return Badge("Late", BAD)
    if cycle.due_at < now():
        return Badge("Due", BUSY)
    _day, _, time = words(cycle.due_at).partition(" ")
    return Badge(f"Due {time}", BUSY)


def _alerts() -> Table:
    found = Alert.objects.filter(cleared_at=None).order_by("level", "-id")
    rows = [(link(alert), level_badge(alert)) for alert in found[:_SHOWN]]
    more = None
    if len(rows) == _SHOWN and (count := found.count()) > _SHOWN:
        more = Link(f"All {count:,} open alerts", list_url("governance_alert", state="open"))
    return Table("Alerts", ["Alert", "Level"], rows, "No open alerts.", more=more, half=True)
