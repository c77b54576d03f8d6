"""The whole position of a member, an account or a participant, on its own page."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from typing import Any

import polars as pl
from django.db.models import Sum

from charges.calls import queries
from charges.calls.ledger.standing import Standing, standings
from charges.calls.models import NOTHING, Call
from charges.calls.pages.ledger import provisional_blocks, short_badge, standing_tiles
from charges.calls.pages.member_context import open_calls_table, past_relief_table
from charges.calls.relief import register
from charges.desk.pages.holder import Holder
from charges.desk.pages.near_threshold import nearest_table
from charges.engine.dates import backtest_window
from charges.engine.inputs import CYCLE
from charges.runs.explain import movers
from charges.runs.models import Charge, Requirement, Run, current, latest_cycles
from charges.runs.provisional.blocks import marked
from charges.studies.admin.backtests import coverage_cells
from charges.studies.backtests.margin import observed
from margin_admin.governance.models import User
from margin_admin.pages.blocks import GOOD, WARN, Badge, Block, Chart, Col, Link, Page, Table, Tiles, money, number
from margin_admin.pages.links import account_link, link, member_link, security_link, staff_url
from margin_admin.pages.sections import section
from members.models import Account, Member
from members.terms import portfolio_name

_CLOSES = 60
_POSITIONS = 10
_CALLS = 8
_RELIEFS = {"member": register.for_member, "account": register.for_account, "participant": register.for_participant}


@section(Member)
@section(Account)
def _position(user: User, record: Member | Account, page: Page) -> None:
    holder = Holder.of(record)
    if not holder.accounts:
        return
    calls = queries.open_calls().filter(holder.own())
    latest_runs = holder.latest_runs()
    now = _participant_now(holder, calls) if holder.is_a_participant else _accounts_now(holder)
    page.blocks[:0] = [
        *now,
        open_calls_table("Open calls", calls, _CALLS, **holder.query),
        _history_chart(holder),
        nearest_table(latest_runs, holder.within),
        _largest_positions(holder, latest_runs),
        _coverage(holder),
        past_relief_table(_RELIEFS[holder.kind](holder.code), **holder.query),
    ]


def _accounts_now(holder: Holder) -> list[Block]:
    accounts = standings(holder.codes)
    cycles = {cycle.division: cycle for cycle in latest_cycles()}
    described = {account.pk: account for account in holder.accounts}
    rows = [_account_row(described[each.account], each, cycles) for each in accounts]
    if holder.kind == "account":
        details = rows[0][-1]
        return [Tiles("", [*standing_tiles(accounts[0]), ("Details", details)]), *provisional_blocks(accounts)]
    has_deposits = any(each.has_deposit for each in accounts)
    totals: dict[str, Any] = {
        "Required now": sum(each.required for each in accounts),
        "Held": sum(each.held for each in accounts) if has_deposits else None,
        "Owed on open calls": sum(each.owed for each in accounts),
        "Shortfall": sum(each.short for each in accounts),
        "Excess": sum(each.excess for each in accounts),
    }
    columns: list[str | Col] = ["Account", "Division", *map(money, totals), "Status", "Details"]
    note = "One account's excess does not cover another's shortfall."
    table = Table("Accounts", columns, rows, note=note, total=["Total", "", *totals.values(), "", ""])
    if not has_deposits:
        totals["Held"] = "None on record"
    totals["Required now"] = marked(totals["Required now"], any(each.is_provisional for each in accounts))
    return [Tiles("", list(totals.items())), table, *provisional_blocks(accounts)]


def _account_row(account: Account, standing: Standing, cycles: dict[str, Run]) -> list[Any]:
    details = [Link("Ledger", staff_url("ledger", account=account.pk))]
    if standing.collateral and standing.collateral.is_collateral:
        details.append(Link("Collateral", staff_url("collateral", account=account.pk)))
    if cycle := cycles.get(account.division):
        details.append(Link("Figures", staff_url("figures", cycle.pk, account=account.pk)))
    return [
        account_link(account.pk),
        account.division,
        standing.required,
        standing.held if standing.has_deposit else None,
        standing.owed,
        standing.short,
        standing.excess,
        _status(standing),
        details,
    ]


def _status(standing: Standing) -> Badge | None:
    if standing.short:
        return short_badge(standing)
    if standing.open_calls:
        return Badge("Called", WARN)
    return Badge("Covered", GOOD) if standing.is_covered else None


def _participant_now(holder: Holder, open_calls: Any) -> list[Block]:
    """What a participant requires now. Its sponsors and agents hold its margin, in their own accounts."""
    cycles = {cycle.division: cycle for cycle in latest_cycles()}
    totals = Charge.objects.filter(holder.own(), run__in=list(cycles.values()), component="total")
    at_the_cycle = dict(totals.values_list("account", "amount"))
    accounts = standings(holder.codes)
    held = {each.account: each.held for each in accounts if each.has_deposit}
    rows: list[list[Any]] = []
    required = NOTHING
    for account in holder.accounts:
        cycle = cycles.get(account.division)
        keeps_participants_apart = account.segregated or account.type == "sponsored_omnibus"
        if not cycle or not keeps_participants_apart:
            continue
        since = Call.objects.filter(holder.own(), account=account, as_of__gt=cycle.as_of)
        since = since.exclude(status=Call.Status.HISTORICAL)
        intraday = sum((call.amount - call.overcalled for call in since), NOTHING)
        total = at_the_cycle.get(account.pk, NOTHING)
        required += total + intraday
        figures = Link(total, staff_url("figures", cycle.pk, account=account.pk, participant=holder.code))
        whose = [account_link(account.pk), member_link(account.member_id)]
        rows.append([*whose, figures if total else total, intraday, total + intraday, held.get(account.pk)])
    owed = open_calls.aggregate(owed=Sum(Call.OWED, default=NOTHING))["owed"]
    tiles = [("Required now", required), ("Owed on its own open calls", owed)]
    labels = ("At the last cycle", "Intraday charges since", "Required now", "Held for the whole account")
    columns: list[str | Col] = ["Account", "Sponsor or agent", *map(money, labels)]
    empty = "It has no margin of its own: its agent nets its positions with those of other customers."
    note = "Before any minimum. A charge on a whole account is on that account's page."
    return [
        Tiles("", tiles),
        Table("Its portfolios", columns, rows, empty, note if rows else ""),
        *provisional_blocks(accounts),
    ]


def _history_chart(holder: Holder) -> Chart:
    """The requirement and deposit at recent closes. On a day when one division has no close, its last stands."""
    cycles = current(kind=CYCLE, division__in=holder.divisions).only("division", "as_of", "date")
    closes = {run.pk: run for run in cycles[: 2 * _CLOSES * len(holder.divisions)] if run.as_of.is_close}
    series = {"Requirement": _by_close(closes, _required(holder, closes))}
    if not holder.is_a_participant:
        deposits = Requirement.objects.filter(run__in=list(closes), account__in=holder.codes).exclude(deposit=None)
        series["Deposit"] = _by_close(closes, dict(deposits.values_list("run").annotate(Sum("deposit"))))
    days = list(series["Requirement"])[-_CLOSES:]
    values: dict[str, Any] = {name: [by_day.get(day) for day in days] for name, by_day in series.items()}
    title = "Requirement" if holder.is_a_participant else "Requirement against deposit"
    return Chart(title, "line", days, values, "Close", empty="No close has run yet.", half=True)


def _required(holder: Holder, closes: dict[int, Run]) -> dict[int, Decimal]:
    if holder.is_a_participant:
        charges = Charge.objects.filter(holder.own(), run__in=list(closes), component="total")
        found = charges.values_list("run").annotate(Sum("amount"))
        return dict.fromkeys(closes, NOTHING) | dict(found)
    requirements = Requirement.objects.filter(run__in=list(closes), account__in=holder.codes)
    return dict(requirements.values_list("run").annotate(Sum("requirement")))


def _by_close(closes: dict[int, Run], amounts: dict[int, Decimal]) -> dict[dt.date, Decimal]:
    standing = defaultdict[str, Decimal](Decimal)
    by_day = {}
    for key in sorted(amounts, key=lambda key: closes[key].date):
        standing[closes[key].division] = amounts[key]
        by_day[closes[key].date] = sum(standing.values(), NOTHING)
    return by_day


def _largest_positions(holder: Holder, latest_runs: list[Run]) -> Table:
    rows: list[Any] = []
    for run in latest_runs:
        held = movers.held_in(run, holder.within).filter(pl.col("quantity") != 0)
        largest = held.top_k(_POSITIONS, by=pl.col("value").abs()).drop("mark")
        for account, participant, security, *figures in largest.iter_rows():
            positions = staff_url("figures", run.pk, account=account, participant=participant, component="positions")
            portfolio = Link(portfolio_name(account, participant), positions)
            rows.append([security_link(security), portfolio, *figures, link(run, run.as_of)])
    rows.sort(key=lambda row: -abs(row[4] or 0))
    columns: list[str | Col] = ["Security", "Portfolio", number("Quantity"), number("Price"), money("Market value")]
    return Table("Largest positions", [*columns, "As of"], rows[:_POSITIONS], "It holds no securities.")


def _coverage(holder: Holder) -> Table:
    rows = []
    for cycle in latest_cycles():
        if cycle.division not in holder.divisions:
            continue
        own = observed(cycle.division, backtest_window(cycle.date)[0], cycle.date).filter(holder.within)
        if own.height:
            url = staff_url("backtests", division=cycle.division, **holder.query)
            rows.append([Link(cycle.division, url), *coverage_cells(own, cycle.division, cycle.date)])
    columns: list[str | Col] = ["Division", "Past year", "Last 60 days"]
    return Table("Backtest coverage", columns, rows, "No backtest results yet.", half=True)
