"""The Reconciliation page, with the members' cash behind it and the request to accept a break."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from charges.bank import assignments
from charges.bank.models import ACCEPTANCE, ASSIGNMENT, BankEntry, Reconciliation
from charges.bank.pages.verdict import notes_for_a_return, status_badge, verdict
from charges.bank.reconciliation import accepting
from charges.bank.reconciliation.breaks import ACCEPTABLE, Break, Cause
from charges.bank.reconciliation.bridge import Day
from charges.bank.reconciliation.overview import Overview
from charges.bank.reconciliation.wording import what_is_wrong, what_to_do
from charges.calls.admin.forms import awaiting_approval
from charges.calls.movements.asked import asked_in, undecided
from charges.engine.deposits.collateral import CASH
from margin_admin.clock import AsOf
from margin_admin.errors import Conflict
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import (
    BAD,
    PLAIN,
    WARN,
    Badge,
    Block,
    Button,
    Col,
    Facts,
    Figure,
    FormBlock,
    Indented,
    Link,
    Note,
    Page,
    Table,
    Tiles,
    money,
)
from margin_admin.pages.forms import DateField, Done, ReasonForm, bound, form_page, user_of
from margin_admin.pages.links import list_url, record_url, staff_url, url_of
from margin_admin.pages.output.response import respond
from margin_admin.pages.sections import section, sidebar_count
from margin_admin.pages.site import staff_page
from margin_admin.words import counted

_TITLE = "Reconciliation"
_MOST_ENTRIES, _MOST_DAYS = 20, 5
_HOW_TO_START = [
    "This page sets the bank's closing balance against the members' cash, and lists what they disagree about.",
    "To start, upload the bank's statement of yesterday: a camt.053 file, as the bank sends it. With CSV alone, upload "
    "its entries as bank.csv and its balances as bank_statements.csv. Then have your feed send them each day.",
]


class _DayForm(forms.Form):
    day = DateField(label="Another day", required=False)


@sidebar_count("reconciliation")
def _open_breaks(user: User) -> int:
    return Overview.latest().count


@section(Proposal)
def _warn_the_approver_of_a_return(user: User, proposal: Proposal, page: Page) -> None:
    if undecided().filter(pk=proposal.pk).exists():
        movement = asked_in(proposal)
        if movement.legs.get(CASH, 0) < 0:
            page.blocks[:0] = notes_for_a_return(movement.account)


def _asked_for(request: HttpRequest) -> tuple[Overview, list[Block]]:
    """The day in the query. Failing that, the latest, with a note that says why."""
    form = _DayForm(request.GET)
    if not form.is_valid():
        return Overview.latest(), [Note(["That is not a date, so this is the latest day."], WARN)]
    day = form.cleaned_data["day"]
    if not day:
        return Overview.latest(), []
    if overview := Overview.on(day):
        return overview, []
    return Overview.latest(), [Note([f"There is no statement for {day}, so this is the latest day."], WARN)]


@staff_page("reconciliation/", "reconciliation")
def _reconciliation(request: HttpRequest) -> HttpResponse:
    overview, blocks = _asked_for(request)
    may_act = user_of(request).can(Power.ACT)
    buttons = [Button("Upload", staff_url("upload"), primary=not overview.day)] if may_act else []
    if not (day := overview.day):
        blocks = [Note(_HOW_TO_START, PLAIN, "No statement from the bank yet"), *_queue(overview, may_act)]
        buttons.append(Button("Templates for CSV", staff_url("feed_templates")))
        if BankEntry.objects.exists():
            buttons.append(Button("Bank entries", list_url("bank_bankentry")))
        return respond(request, Page(_TITLE, blocks, buttons))
    buttons.append(Button("Bank entries", list_url("bank_bankentry")))
    crumbs = []
    if not overview.is_latest:
        crumbs = [Link(_TITLE, staff_url("reconciliation"))]
        blocks.append(Note(["This is an earlier day. It takes in any correction or assignment made since."]))
    is_export = "export" in request.GET
    blocks += [
        verdict(overview),
        _tiles(day),
        *_breaks(overview, may_act, is_export),
        *_queue(overview, may_act, is_export),
        _bridge(overview, day),
        _statements(day, is_export),
        *_other_days(day),
    ]
    return respond(request, Page(f"{_TITLE} of {day.day}", blocks, buttons, crumbs, exportable=True))


def _tiles(day: Day) -> Tiles:
    """In whole figures, since two that differ by millions would round to the same billions."""
    if not day.cash:
        return Tiles("", [("At the bank", Figure(day.at_bank)), ("Members' cash", "No balances")])
    rows = [
        ("At the bank", Figure(day.at_bank)),
        ("Members' cash", Link(Figure(day.members_cash), staff_url("members_cash", day=day.day))),
        ("Difference", Figure(day.difference)),
        ("Of which unexplained", Figure(day.unexplained)),
    ]
    return Tiles("", rows)


def _age(days: int) -> Badge:
    """Yesterday's breaks are this morning's work. Older ones have been left."""
    if days <= 1:
        return Badge("1 day" if days else "Today")
    return Badge(counted(days, "day"), WARN if days <= 4 else BAD)


def _breaks(overview: Overview, may_act: bool, is_export: bool) -> list[Block]:
    if not overview.breaks and not is_export:
        return []
    acceptances = _acceptance_links(overview, may_act)
    rows = []
    for each in overview.breaks:
        words = _queue_words(overview) if each.cause == Cause.UNMATCHED else what_is_wrong(each)
        url = _where_to_look(each)
        age = _age(overview.age(each.since))
        row: list[Any] = [Link(words, url) if url else words, each.amount, age, what_to_do(each)]
        if is_export:
            row += [each.since, each.account, each.reference]
        elif acceptances:
            row.append(acceptances.get(each.key, ""))
        rows.append(row)
    columns: list[str | Col] = ["Break", money("Amount"), "Age", "What to do"]
    if is_export:
        columns += ["Since", "Account", "Reference"]
    elif acceptances:
        columns.append("If nothing is wrong")
    has_negatives = any(each.amount and each.amount < 0 for each in overview.breaks)
    note = "A negative amount is money that the bank does not have." if has_negatives else ""
    return [Table("Breaks", columns, rows, note=note, paged=True, anchor="breaks")]


def _acceptance_links(overview: Overview, may_act: bool) -> dict[str, Link]:
    """By each break's key, a link to the pending request to accept it, or else to the form for one."""
    if not overview.is_latest:
        return {}
    pending = accepting.pending_by_key()
    links = {}
    for each in overview.breaks:
        if each.key in pending:
            links[each.key] = Link("Acceptance awaits approval", url_of(pending[each.key]))
        elif may_act and each.cause in ACCEPTABLE:
            links[each.key] = Link("Accept", staff_url("accept_break", key=each.key))
    return links


def _queue_words(overview: Overview) -> str:
    """Says how many entries came after the statement, since the difference does not include those."""
    assert overview.row
    words = counted(overview.queue_length, "unmatched entry", "unmatched entries")
    later = overview.queue_length - overview.row.unmatched
    if later == overview.queue_length:
        return f"{words}, booked after this statement"
    return f"{words}, {later:,} of them booked after this statement" if later else words


def _where_to_look(found: Break) -> str:
    if found.cause == Cause.PAYMENT:
        return record_url("calls_recordedpayment", found.record)
    if found.record:
        return record_url("bank_bankentry", found.record)
    if found.cause in (Cause.RISE, Cause.FALL):
        return staff_url("ledger", account=found.account, since=found.since)
    return "#queue" if found.cause == Cause.UNMATCHED else ""


def _queue(overview: Overview, may_act: bool, is_export: bool = False) -> list[Block]:
    if not overview.queue_length:
        return []
    pending = Proposal.objects.filter(kind=ASSIGNMENT, status=Proposal.Status.PENDING)
    asked = {(each.payload["entry"], each.basis): each for each in pending}
    rows = []
    for entry in overview.queue if is_export else overview.queue[:_MOST_ENTRIES]:
        likely: Any = entry.likely_account_id
        if not is_export and (request := asked.get((entry.pk, assignments.state_of(entry)))):
            chosen = request.payload["account"] or assignments.OUTCOMES[request.payload["status"]]
            likely = Link(f"{chosen}: awaits approval", url_of(request))
        elif may_act and not is_export:
            likely = Link(f"Assign to {likely}" if likely else "Assign", url_of(entry, "assign"))
        name = Link(entry.counterparty or entry.bank_reference or str(entry), url_of(entry))
        age = _age(overview.age(AsOf.of(entry.booked_at).day))
        rows.append([name, entry.amount, likely, age, entry.remittance or None, entry.why])
    columns: list[str | Col] = ["Entry", money("Amount"), "Likely account", "Age", "Remittance", "Why it waits"]
    more = None
    if overview.queue_length > len(rows):
        more = Link(f"All {overview.queue_length:,} entries", list_url("bank_bankentry", status="waiting"))
    note = "These count for no account until one person assigns them and another approves."
    return [Table("Unmatched entries", columns, rows, note=note, more=more, anchor="queue")]


def _bridge(overview: Overview, day: Day) -> Table:
    rows: list[Any] = []
    if overview.bridge:
        rows = [("Members' cash", day.members_cash)]
        rows += [(Indented(words, 1), amount) for words, amount in overview.bridge]
    more = None
    if day.accepted:
        more = Link("The accepted breaks", list_url("governance_proposal", kind=ACCEPTANCE))
    title, empty = "From the members' cash to the bank's balance", "No account had a balance by this day."
    return Table(
        title, ["Line", money("Amount")], rows, empty, total=("At the bank", day.at_bank), more=more, half=True
    )


def _statements(day: Day, is_export: bool) -> Table:
    """The page leaves out the opening balances, which would push the closing ones out of sight."""
    rows = []
    for name, last in sorted(day.statements.items()):
        dated = last.day if last.day == day.day else Badge(str(last.day), WARN)
        opening = [last.opening] if is_export else []
        rows.append([name or "Not named", dated, *opening, last.closing])
    columns: list[str | Col] = ["House account", "Day", money("Closing")]
    if is_export:
        columns.insert(2, money("Opening"))
    total = ["At the bank", *[""] * (len(columns) - 2), day.at_bank] if len(rows) > 1 else None
    return Table("The bank's statements", columns, rows, total=total, half=True)


def _other_days(day: Day) -> list[Block]:
    days = Reconciliation.objects.defer("state")
    if not days.exclude(day=day.day).exists():
        return []
    rows = []
    for row in days.filter(day__lt=day.day)[:_MOST_DAYS]:
        past = Overview(row, is_latest=False)
        name = Link(row.day, staff_url("reconciliation", day=row.day))
        rows.append((name, status_badge(past.count, bool(row.short)), row.at_bank, row.members_cash, row.difference))
    columns: list[str | Col] = ["Day", "Status", *map(money, ("At the bank", "Members' cash", "Difference"))]
    earlier = Table("Earlier days", columns, rows, "This is the first day with a statement.")
    return [earlier, FormBlock("", _DayForm(), "Show", method="get")]


@staff_page("reconciliation/cash/", "members_cash")
def _members_cash(request: HttpRequest) -> HttpResponse:
    overview, blocks = _asked_for(request)
    if not (day := overview.day):
        return redirect(staff_url("reconciliation"))
    rows = [(Link(name, staff_url("ledger", account=name)), cash) for name, cash in sorted(day.cash.items())]
    note = "The cash in each account's last balance by the statement's close, as reported. Securities are left out."
    columns: list[str | Col] = ["Account", money("Cash")]
    blocks.append(Table("By account", columns, rows, note=note, total=("Total", day.members_cash), paged=True))
    crumbs = [Link(f"{_TITLE} of {day.day}", staff_url("reconciliation", day=day.day))]
    return respond(request, Page(f"Members' cash on {day.day}", blocks, crumbs=crumbs, exportable=True))


@staff_page("reconciliation/accept/", "accept_break", Power.ACT)
def _accept(request: HttpRequest) -> HttpResponse:
    back = staff_url("reconciliation")
    try:
        found = accepting.open_break(request.GET.get("key", ""))
    except Conflict as conflict:
        messages.error(request, str(conflict))
        return redirect(back)
    if pending := accepting.pending_by_key().get(found.key):
        messages.info(request, accepting.ALREADY_ASKED)
        return redirect(url_of(pending))

    def perform(data: dict[str, Any]) -> Done:
        return awaiting_approval(accepting.request_acceptance(user_of(request), found.key, data["reason"]))

    facts = Facts(what_is_wrong(found), [("Amount", found.amount), ("Since", found.since)])
    form = FormBlock("", bound(request, ReasonForm), "Ask to accept", intro=accepting.EFFECT, cancel=back)
    return form_page(request, Page("Ask to accept a break", [facts], crumbs=[Link(_TITLE, back)]), form, perform)
