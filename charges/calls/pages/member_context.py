"""What an approver should know of a member before giving it relief or time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from django.db.models import Count, QuerySet, Sum

from charges.calls import queries
from charges.calls.ledger.standing import standings
from charges.calls.lifecycle import holds
from charges.calls.models import NOTHING, Call
from charges.calls.pages.call import countdown_badge, status_badge
from charges.calls.pages.ledger import standing_tiles
from charges.calls.relief import register
from margin_admin.clock import now
from margin_admin.pages.blocks import Block, Col, Facts, Link, Table, money, number
from margin_admin.pages.links import account_link, link, list_url, member_link
from margin_admin.words import counted
from members.models import Account, Member

_SHOWN = 5
_YEAR = dt.timedelta(days=365)
_MOST_MEMBERS = 25


def member_blocks(account: str, but: Call | None = None) -> list[Block]:
    """The account now, with its member's capital, past relief and open calls other than `but`."""
    member = Account.objects.select_related("member").get(pk=account).member
    (standing,) = standings([account])
    facts = [
        ("Member", member_link(member.pk)),
        ("Capital", "None on record" if member.capital is None else member.capital),
        ("Account", account_link(account)),
        *standing_tiles(standing),
    ]
    others = queries.open_calls().filter(account__member=member).exclude(pk=but.pk if but else 0)
    return [
        Facts("The member, and this account now", facts),
        open_calls_table("Its other open calls" if but else "Its open calls", others, member=member.pk),
        past_relief_table(register.for_member(member.pk), member=member.pk),
    ]


def open_calls_table(title: str, calls: QuerySet[Call], shown: int = _SHOWN, **query: str) -> Table:
    """The largest of these open calls. `query` finds them all in the list of calls."""
    largest = list(holds.with_holds(calls).order_by(Call.OWED.desc(), "id")[: shown + 1])
    rows = [(link(call), call.owed, countdown_badge(call) or status_badge(call)) for call in largest[:shown]]
    more = None
    if len(largest) > shown:
        more = Link(f"All {calls.count():,} open calls", list_url("calls_call", state="open", **query))
    columns: list[str | Col] = ["Call", money("Owed"), "Status"]
    return Table(title, columns, rows, "No call is open.", more=more, half=True)


def past_relief_table(reliefs: QuerySet[Any], **query: str) -> Table:
    """The latest approved waivers and reductions among these, by their `dollars`, with the past year's total."""
    approved = reliefs.exclude(approved_at=None)
    rows = []
    for relief in approved.order_by("-approved_at")[:_SHOWN]:
        outcome = relief.get_outcome_display() or None
        rows.append((link(relief, relief.approved_at), relief.get_reason_display(), relief.dollars, outcome))
    columns: list[str | Col] = ["Approved", "Reason", money("Amount"), "Review outcome"]
    table = Table("Past waivers and reductions", columns, rows, "No waivers or reductions yet.", half=True)
    if rows:
        of_the_year = approved.filter(approved_at__gte=now() - _YEAR)
        year = of_the_year.aggregate(count=Count("pk"), total=Sum("dollars", default=NOTHING))
        table.total = [f"{year['count']:,} in the past year", "", year["total"], ""]
        table.more = Link("All of them", list_url("calls_relief", **query))
    return table


def members_table(calls: Sequence[Call]) -> Table:
    """A row for each of the members that owe most on these calls, with what it holds and its past relief."""
    owed = defaultdict[str, Decimal](Decimal)
    for call in calls:
        owed[call.account.member_id] += call.owed
    largest = sorted(owed, key=lambda member: -owed[member])[:_MOST_MEMBERS]
    members = Member.objects.in_bulk(largest)
    accounts = dict(Account.objects.filter(member__in=largest).values_list("pk", "member"))
    held = defaultdict[str, Decimal](Decimal)
    all_owed = defaultdict[str, Decimal](Decimal)
    with_deposits = set()
    for standing in standings(accounts):
        member = accounts[standing.account]
        held[member] += standing.held
        all_owed[member] += standing.owed
        if standing.has_deposit:
            with_deposits.add(member)
    relief = register.granted_to(largest, now() - _YEAR)
    rows = [
        [
            member_link(member),
            owed[member],
            all_owed[member] - owed[member],
            held[member] if member in with_deposits else None,
            members[member].capital,
            len(relief[member]),
            sum(relief[member].values(), NOTHING),
        ]
        for member in largest
    ]
    amounts = map(money, ("Owed on these", "Owed on others", "Held", "Capital"))
    columns: list[str | Col] = ["Member", *amounts, number("Reliefs, past year"), money("Relieved, past year")]
    note = f"The {len(largest)} that owe most, of {counted(len(owed), 'member')}." if len(owed) > len(largest) else ""
    return Table("The members", columns, rows, note=note)
