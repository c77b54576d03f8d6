"""How the waiver of a cycle's charge reads on the staff's pages."""

import datetime as dt
from decimal import Decimal
from typing import Any

from django.db.models import Count, Q, QuerySet, Sum

from charges.calls.cycle_waivers import dollars
from charges.calls.cycle_waivers.service import days_in_words, what_is_waived
from charges.calls.models import NOTHING, CycleWaiver
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from margin_admin.clock import today
from margin_admin.pages.blocks import BUSY, GOOD, Badge, Block, Col, Facts, Link, Table, money, number
from margin_admin.pages.links import account_link, link, staff_url
from margin_admin.units import Unit
from margin_admin.words import counted
from parameters.schedules.rules.declarations import WAIVABLE

_LARGEST = 10


def named_accounts(terms: CycleWaiver) -> list[str]:
    """The codes of the accounts that it names, or none if it is for all."""
    return sorted(account.pk for account in terms.accounts.all())


def state_badge(terms: CycleWaiver) -> Badge | None:
    """Where an approved waiver stands today."""
    if not terms.version:
        return None
    if terms.version.withdrawn:
        return Badge("Withdrawn")
    if terms.last_day < today():
        return Badge("Ended early" if terms.version.ended_on else "Ended")
    return Badge("Not yet due", BUSY) if today() < terms.effective else Badge("In force", GOOD)


def _whom(terms: CycleWaiver) -> list[Link] | str:
    return [account_link(code) for code in named_accounts(terms)] or f"All {terms.division} accounts"


def terms_facts(terms: CycleWaiver, *more: tuple[str, Any]) -> Facts:
    """What is waived, for whom and when, and then `more`."""
    rows: list[tuple[str, Any]] = [
        ("Waives", what_is_waived(terms.component, terms.share)),
        ("For", _whom(terms)),
        ("In requirements due", days_in_words(terms.effective, terms.last_day).capitalize()),
    ]
    if stored := terms.version:
        rows.append(("State", link(stored, state_badge(terms))))
        if stored.ended_on:
            rows.append(("Was to last until", terms.until))
        if published := [link(each, each.reference) for each in (stored.notice, stored.closing_notice) if each]:
            rows.append(("Notices", published))
    if named_accounts(terms):
        rows.append(("Notice", "None: a waiver for named accounts is never published"))
    return Facts("The waiver", [*rows, *more])


def charged_blocks(division: str, component: str, accounts: list[str]) -> list[Block]:
    """The accounts that were charged most of this component at the last cycle, among those named or all."""
    run = current(division=division, kind=CYCLE).first()
    if not run:
        return []
    charges = run.charges.filter(component=component, amount__gt=0)
    if accounts:
        charges = charges.filter(account__in=accounts)
    sums = list(charges.values_list("account").annotate(total=Sum("amount")).order_by("-total", "account"))
    rows = [[_figures_link(run.pk, account), amount] for account, amount in sums[:_LARGEST]]
    table = Table(f"{WAIVABLE[component].label} at {run}", ["Account", money("In full")], rows, "None is charged.")
    if rows:
        table.total = [f"Total of {counted(len(sums), 'account')}", sum((amount for _, amount in sums), NOTHING)]
    return [table]


def _granted(division: str, component: str) -> QuerySet[CycleWaiver]:
    return CycleWaiver.objects.filter(division=division, component=component, version__withdrawn=False)


def standing_blocks(division: str, component: str) -> list[Block]:
    """The waivers of this component that are in force or to come."""
    return _waivers_table(_granted(division, component), today())


def overlapping_blocks(terms: CycleWaiver) -> list[Block]:
    """The other waivers of its component that share a day and an account with this one."""
    others = _granted(terms.division, terms.component).exclude(pk=terms.pk).filter(effective__lte=terms.last_day)
    if accounts := named_accounts(terms):
        others = others.filter(Q(accounts=None) | Q(accounts__in=accounts)).distinct()
    return _waivers_table(others, terms.effective)


def _waivers_table(waivers: QuerySet[CycleWaiver], since: dt.date) -> list[Block]:
    waivers = waivers.filter(until__gte=since).exclude(version__ended_on__lt=since)
    rows = []
    for terms in waivers.select_related("relief", "version").prefetch_related("accounts").order_by("effective", "pk"):
        days = days_in_words(terms.effective, terms.last_day).capitalize()
        rows.append([link(terms.relief), terms.share, _whom(terms), days])
    columns: list[str | Col] = ["Waiver", Col("Share", Unit.FRACTION), "For", "In requirements due"]
    note = "They do not add up. In each account the largest share holds, and all the dollars count as that waiver's."
    return [Table("Other waivers of this charge", columns, rows, note=note)] if rows else []


def waived_tables(terms: CycleWaiver) -> list[Block]:
    """The dollars that an approved waiver has taken off, by cycle and by account; and the waivers beside it."""
    if not terms.version:
        return []
    own = dollars.standing().filter(waiver=terms)
    sums = list(own.values_list("run").annotate(Count("pk"), Sum("amount")).order_by("run__as_of"))
    runs = Run.objects.in_bulk([key for key, _, _ in sums])
    columns: list[str | Col] = ["Cycle", number("Accounts"), money("Waived")]
    note = "Each cycle's requirement replaces the last, so the register gives the largest of these, not their sum."
    rows = [[link(runs[key]), count, amount] for key, count, amount in sums]
    by_cycle = Table("Waived, by cycle", columns, rows, "It has taken nothing off any cycle.", half=True)
    if not sums:
        return [by_cycle, *overlapping_blocks(terms)]
    by_cycle.note = note
    largest, _, total = max(sums, key=lambda row: row[2])
    amounts: list[tuple[str, Decimal]] = list(
        own.filter(run=largest).order_by("-amount").values_list("account", "amount")
    )
    rows = [[_figures_link(largest, account), amount] for account, amount in amounts]
    title = f"By account, at {runs[largest]}"
    by_account = Table(title, ["Account", money("Waived")], rows, total=["Total", total], paged=True, half=True)
    return [by_cycle, by_account, *overlapping_blocks(terms)]


def _figures_link(run_id: int, account: str) -> Link:
    return Link(account, staff_url("figures", run_id, account=account))
