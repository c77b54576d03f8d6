"""A member's own requirements and calls, as blocks."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from django.db.models import Q, QuerySet

from charges.calls.lateness.blocks import lateness_badge
from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import NOTHING, Call
from charges.calls.pages.call import deadline, form_badge, status_badge
from charges.calls.queries import total_amount, total_owed
from charges.engine.catalogue import IN_TOTAL, INTRADAY, LABELS, ROLES
from charges.engine.inputs import CYCLE
from charges.portal.at_the_cycle import Adjustments, Position, positions_at
from charges.portal.changes import DayChanges
from charges.runs.explain.premium import NOT_TESTED, PREMIUM, untested_accounts
from charges.runs.explain.scope import Scope
from charges.runs.models import Charge, Requirement, Run, current
from charges.runs.pages.audience import Audience
from charges.runs.provisional.blocks import marked, reasons_table
from charges.runs.provisional.reading import floor_of, floors_of, with_floors
from charges.runs.store.results import with_total_floors
from margin_admin.api.access import visible_to
from margin_admin.clock import AsOf, in_new_york, now
from margin_admin.pages.blocks import BAD, WARN, Badge, Block, Col, Facts, Indented, Link, Note, Table, money, time_left
from margin_admin.words import counted
from members.models import Member
from members.terms import portfolio_name

_ON_THE_FIRST_PAGE = 6


def own_calls(audience: Audience) -> QuerySet[Call]:
    """The calls that this member may see."""
    return visible_to(audience.user, Call.objects.filter(seen_by_its_member()), "account__member")


def calls_table(audience: Audience, title: str, calls: Iterable[Call], empty: str, of_one_day: bool = False) -> Table:
    """A table of a member's calls. A day's statement is kept and printed, so it has shorter words and no countdown."""
    rows = [
        [
            Link(call.pk, audience.url("call", call.pk)),
            call.portfolio,
            _occasion(call) if of_one_day else f"{call.label}, {call.as_of.label}",
            call.amount,
            call.owed,
            deadline(call),
            _badges(call, with_countdown=not of_one_day),
        ]
        for call in calls
    ]
    return Table(title, ["Call", "Portfolio", "For", money("Amount"), money("Owed"), "Deadline", "Status"], rows, empty)


def _badges(call: Call, with_countdown: bool) -> list[Badge]:
    badges = [status_badge(call), form_badge(call)]
    if call.disputed_at:
        badges.append(Badge("Disputed", BAD))
    if with_countdown and call.is_open and not call.awaits_telling:
        badges.append(time_left(call.due_at))
    if with_countdown and not call.is_open:
        badges.append(lateness_badge(call))
    return [badge for badge in badges if badge]


def first_deadline(by_deadline: Iterable[Call]) -> Any:
    """The first deadline of these sorted calls. One that took money in review has none, and SQLite sorts it first."""
    return next(filter(None, map(deadline, by_deadline)), None)


def _occasion(call: Call) -> str:
    if call.cause == Call.Cause.SHORTFALL:
        return f"{AsOf.of(call.raised_at).day} shortfall"
    if call.is_intraday:
        return f"{call.as_of.day} {call.as_of.time:%H:%M} check"
    return f"{call.as_of.day} {'close' if call.as_of.is_close else 'noon'}"


def _raised_before(day: dt.date) -> Q:
    """Picks the calls of earlier days. A shortfall between cycles is of its own day, and not its cycle's."""
    is_a_shortfall = Q(cause=Call.Cause.SHORTFALL)
    return (is_a_shortfall & Q(raised_at__lt=in_new_york(day, dt.time.min))) | (~is_a_shortfall & Q(run__date__lt=day))


def own_positions(audience: Audience, cycles: list[Run]) -> dict[Requirement, Position]:
    """The position of each of the member's accounts at these cycles, in order of account and time."""
    requirements = visible_to(audience.user, Requirement.objects.filter(run__in=cycles), "account__member")
    return positions_at(cycles, list(with_floors(requirements).order_by("account", "run__as_of")))


def requirements_table(
    audience: Audience, title: str, cycles: list[Run], positions: Mapping[Requirement, Position]
) -> Table:
    """The requirement, deposit and shortfall of each of the member's accounts at these cycles."""
    runs = {run.pk: run for run in cycles}
    adjustments = Adjustments(positions.values())
    rows = []
    for each, position in positions.items():
        account = Link(each.account_id, audience.figures(each.run_id, Scope("", each.account_id)))
        kind = marked(each.name, floor_of(each) is not None)
        figures = [position.required, position.deposit, *adjustments.of(position), position.shortfall]
        rows.append([account, str(runs[each.run_id]), kind, *figures])
    columns: list[str | Col] = ["Account", "Cycle", "Kind", money("Requirement"), money("Deposit at the cycle")]
    columns += [*adjustments.columns, money("Shortfall at the cycle")]
    return Table(title, columns, rows, "No requirements yet.")


def statement_title(day: dt.date) -> str:
    return f"Margin statement for {day}"


def statement_blocks(audience: Audience, day: dt.date) -> list[Block]:
    """A member's statement for one day. The first page is all that most readers need, and the detail follows."""
    runs = {run.pk: run for run in current(date=day)}
    cycles = [run for run in runs.values() if run.kind == CYCLE]
    is_open = Q(status__in=Call.OPEN)
    by_its_end = _raised_before(day + dt.timedelta(days=1))
    calls = own_calls(audience).filter(by_its_end, is_open | ~_raised_before(day))
    owing = list(calls.filter(is_open).order_by("due_at", "id"))
    changes = DayChanges(audience, day)
    facts = [
        ("Member", str(Member.objects.get(pk=audience.user.member))),
        ("Day", day),
        ("Still owed", total_owed(owing)),
        ("First deadline", first_deadline(owing) if owing else "None"),
    ]
    if later := own_calls(audience).filter(is_open, ~by_its_end).count():
        words = f"{counted(later, 'open call')}, not in this statement"
        facts.append(("Called since this day", Link(words, audience.url("calls"))))
    facts += [*changes.headline(), ("Generated", now())]
    title = "What you still owe"
    owed = calls_table(audience, title, owing[:_ON_THE_FIRST_PAGE], "Nothing, up to this day.", of_one_day=True)
    if len(owing) > _ON_THE_FIRST_PAGE:
        rest = owing[_ON_THE_FIRST_PAGE:]
        sums = total_amount(rest), total_owed(rest)
        owed.rows = [*owed.rows, [f"{len(rest):,} more", "See Calls below", None, *sums, None, None]]
    positions = own_positions(audience, cycles)
    accounts = changes.by_account(positions)
    requirements = requirements_table(audience, "Requirements", cycles, positions)
    requirements.new_page = True
    of_the_day = calls_table(audience, "Calls", calls.order_by("id"), "No calls on this day.", of_one_day=True)
    floors = floors_of(visible_to(audience.user, Requirement.objects.filter(run__in=list(runs)), "account__member"))
    in_time_order = sorted(floors, key=lambda each: (each.account_id, each.run.as_of))
    provisional = reasons_table({each.account_id: floors[each] for each in in_time_order}, for_staff=False)
    if any(run.is_archived for run in (*runs.values(), *changes.earlier)):
        archived = Note(["This day's components are archived. Ask the clearing house if you need them."], WARN)
        return [Facts("Statement", facts), archived, owed, accounts, *provisional, requirements, of_the_day]
    return [
        Facts("Statement", facts),
        owed,
        accounts,
        *provisional,
        changes.by_component(),
        requirements,
        of_the_day,
        _components(audience, runs),
    ]


def _components(audience: Audience, runs: dict[int, Run]) -> Table:
    """A table of each portfolio's total, with the components that add up to it beneath."""
    order = {name: place for place, name in enumerate(["total", *IN_TOTAL, *INTRADAY])}
    charges = audience.charges(Charge.objects.filter(run__in=list(runs), component__in=list(order)))
    amounts = defaultdict[tuple[int, str, str], dict[str, Any]](dict)
    for each in with_total_floors(charges):
        amounts[each.run_id, each.account_id, each.participant][each.component] = each.amount
    rows: list[Any] = []
    for key, account, participant in sorted(amounts, key=lambda held: (runs[held[0]].as_of, *held[1:])):
        own = amounts[key, account, participant]
        if runs[key].kind == CYCLE:
            own.setdefault("total", NOTHING)  # one that was floored at 0 has no row
        if account in untested_accounts(runs[key]):
            own[PREMIUM] = NOT_TESTED
        for name in sorted(own, key=order.__getitem__):
            component = Indented(LABELS[name], 1) if name in IN_TOTAL else LABELS[name]
            rows.append([str(runs[key]), portfolio_name(account, participant), component, own[name], ROLES[name]])
    columns: list[str | Col] = ["Run", "Portfolio", "Component", money("Amount"), "Role"]
    return Table("Components", columns, rows, "Nothing was charged.", paged=True)
