"""Builds the demo through the same services that staff use, up to a desk with work waiting on it."""

import datetime as dt
from collections.abc import Callable

import polars as pl
from django.contrib.auth.hashers import PBKDF2PasswordHasher

from charges.calls import queries
from charges.calls.cycle_waivers.service import first_day, request_waiver
from charges.calls.models import Call
from charges.calls.relief import waivers
from charges.commands.run import run_outstanding
from charges.demo import moves
from charges.demo.data import bank
from charges.demo.data.book import DAYS, demo_book
from charges.demo.data.collateral import PLEDGING, collateral
from charges.demo.data.controls import with_controls
from charges.desk.deliveries.intake import deliver
from charges.engine.inputs import CYCLE, PORTFOLIO
from charges.runs.models import Requirement, current, latest_cycles
from charges.runs.store.results import outcome_of
from charges.stress.jobs import STRESS
from charges.studies import services as studies
from margin_admin.clock import AsOf, now, today
from margin_admin.governance import approvals
from margin_admin.governance.models import User
from margin_admin.governance.roles import SYSTEM_ROLES, Role, System
from margin_admin.governance.users import administration
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import without_workers
from margin_admin.jobs.worker import work_off
from members.terms import DIVISIONS, GSD, NSCC
from parameters import changes
from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay
from parameters.schedules.rules.volatility import BidAsk
from parameters.schedules.timeline import Version
from parameters.versions import timeline

PASSWORD = "sample-desk-2026"
_SET_UP = System("demo set-up")
_OF_CYCLES = ("repo", "mla", "higher_of", "volatility")  # the filings whose studies need none of today's checks


def build(step: Callable[[str], None]) -> None:
    """Fills an empty store with the demo, telling `step` of each stage as it starts."""
    with without_workers():
        step("Delivering the book")
        deliver(_SET_UP, demo_book(AsOf.of(now())))
        users = _add_users()
        analyst, approver = users[Role.ANALYST], users[Role.APPROVER]
        _add_holiday(analyst, approver)
        step(f"Running {DAYS} Business Days")
        _run_history()
        deliver(_SET_UP, bank.closing_deposits())
        deliver(_SET_UP, bank.statement())
        _pay_all_but_the_three_largest_calls()
        _waive_half_a_premium(analyst, approver, users[Role.SENIOR_APPROVER])
        step("Moving the market")
        _play_today(analyst, approver)
        step("Studying the five filings")
        _queue_studies(analyst)
        _change_a_schedule(analyst, approver)
        work_off(unfinished().filter(queue=Queue.MAIL))
        work_off(unfinished().filter(queue=Queue.LIVE))
        work_off(unfinished().exclude(kind=STRESS))  # a worker does those once the pages are up, the latest first


def _add_users() -> dict[Role, User]:
    for role in Role:
        user = administration.add(_SET_UP, role.value.replace("_", "-"), f"{role.value}@clearing-house.example")
        administration.ask_for_role(_SET_UP, user, role, "M01" if role == Role.MEMBER else "")
    # It is printed for all to see, so a slow hash would protect nothing.
    hasher = PBKDF2PasswordHasher()
    User.objects.exclude(role__in=SYSTEM_ROLES).update(password=hasher.encode(PASSWORD, hasher.salt(), iterations=1))
    return {Role(user.role): user for user in User.objects.all()}


def _add_holiday(analyst: User, approver: User) -> None:
    """Closes the bond market on the day after the last close's requirement is due, so that a Holiday Charge occurs."""
    day = closures.calendars()[GSD].shift(today() - dt.timedelta(days=1), 2)
    closure = SpecialDay(day, "Sample closure", True)
    proposal = closures.propose(analyst, "bond", closure, "A made-up closure, for the demo.")
    approvals.approve(approver, proposal)


def _run_history() -> None:
    calendar = closures.calendars()[GSD]
    first = AsOf(calendar.shift(today(), -DAYS))
    run_outstanding(list(DIVISIONS), first)
    _deliver_deposits(1.6, latest_cycles()[0].as_of)
    last_but_one = AsOf(calendar.shift(today(), -2))
    run_outstanding(list(DIVISIONS), last_but_one)
    _deliver_deposits(1.2, last_but_one)
    deliver(_SET_UP, collateral(last_but_one))
    run_outstanding(list(DIVISIONS))


def _pay_all_but_the_three_largest_calls() -> None:
    in_cash = queries.open_calls().exclude(account__member__in=PLEDGING)  # the tour needs those members' calls
    if paying := sorted(in_cash, key=lambda call: call.owed)[:-3]:
        deliver(_SET_UP, bank.wires_for(paying))


def _waive_half_a_premium(analyst: User, approver: User, senior: User) -> None:
    premiums = current(division=NSCC, kind=CYCLE)[0].charges.filter(component="excess_capital_premium")
    largest = premiums.order_by("-amount")[0]
    why = "The member has raised capital, which its next financial report will show."
    evidence = [("capital.txt", b"A made-up confirmation of new capital, for the demo.\n")]
    waiver = request_waiver(
        analyst,
        NSCC,
        largest.component,
        0.5,
        "other",
        why,
        accounts=[largest.account_id],
        until=first_day(NSCC) + dt.timedelta(days=7),
        evidence=evidence,
    )
    for each in (approver, senior):
        work_off(unfinished().filter(queue=Queue.LIVE))
        approvals.approve(each, waiver.proposal, "The new capital is confirmed.")
    work_off(unfinished().filter(queue=Queue.LIVE))


def _deliver_deposits(cushion: float, as_of: AsOf) -> None:
    required = Requirement.objects.filter(run__in=latest_cycles()).values_list("account", "requirement")
    deposits = [(account, round(float(amount) * cushion, -4)) for account, amount in required]
    rows = pl.DataFrame(deposits, ["account", "amount"], orient="row")
    deliver(_SET_UP, with_controls(deposits=rows.with_columns(as_of=pl.lit(as_of.stamp))))


def _play_today(analyst: User, approver: User) -> None:
    midnight = dt.datetime.combine(today(), dt.time.min)
    for minutes_ago in (45, 30, 15, 0):
        this_minute = AsOf.of(now()).stamp.replace(second=0, microsecond=0)
        at = max(this_minute - dt.timedelta(minutes=minutes_ago), midnight)
        moves.play(AsOf.of(at), move=2)
        work_off(unfinished().filter(queue=Queue.LIVE))
    moves.play(move=1, trading=_small_portfolio(), shares=-0.1)
    work_off(unfinished().filter(queue=Queue.LIVE))
    while Call.objects.filter(status=Call.Status.REVIEW, cause=Call.Cause.CHECK).count() < 4:
        moves.play(move=1)
        work_off(unfinished().filter(queue=Queue.LIVE))
    first, second, *_ = Call.objects.filter(status=Call.Status.REVIEW, cause=Call.Cause.CHECK).order_by("called")
    why = "The member booked one trade twice, and has sent the cancellation."
    waiver = waivers.request_relief(analyst, first, "trade_error", why)
    approvals.approve(approver, waiver.proposal, "The cancellation is in.")
    evidence = [("second-source.txt", b"A made-up quote from a second source, for the demo.\n")]
    why = "A second source shows about half the fall in the long bond."
    waivers.request_relief(
        analyst, second, "price_error", why, round(second.owed / 2, 0), evidence=evidence, security=second.security
    )


def _small_portfolio() -> tuple[str, str]:
    """A small portfolio whose third Parameter Break holds, so that a large trade in it is charged."""
    terms = outcome_of(current(division=GSD)[0]).tables["terms"].filter("third_break", pl.col("cycle_var") > 500_000)
    account, participant = terms.sort("cycle_var").select(PORTFOLIO).row(0)
    return account, participant


def _queue_studies(analyst: User) -> None:
    days = sorted(set(current(division=GSD, kind=CYCLE).values_list("date", flat=True)))
    for key in _OF_CYCLES:
        studies.study_former_rule(analyst, key, days[-4], today())
    studies.study_former_rule(analyst, "intraday_mtm", days[-1], today())


def _change_a_schedule(analyst: User, approver: User) -> None:
    rates = timeline().on(NSCC, today())[BidAsk].bps | {"etp_crypto": 7.5}
    version = Version(NSCC, BidAsk(bps=rates), closures.calendars()[NSCC].shift(today(), 5))
    draft = changes.draft(analyst, version, "The yearly review found wider spreads in these products.")
    approvals.approve(approver, approvals.submit(analyst, draft))
