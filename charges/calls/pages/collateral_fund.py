"""Many accounts' collateral together: the whole fund for the staff, and its own accounts for a member."""

from collections import Counter, defaultdict
from typing import Any

from charges.calls.collateral.on_deposit import OnDeposit
from charges.calls.movements.asked import submitted
from charges.calls.pages.collateral_account import TYPES, maturing_table, requests_table
from charges.calls.pages.ledger import short_badge
from charges.engine.deposits.collateral import Holding
from charges.runs.pages.audience import Audience
from charges.runs.provisional.blocks import BADGE, marked
from margin_admin.api.access import visible_to
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import WARN, Badge, Block, Col, Link, Table, Tiles, money, percent
from margin_admin.pages.links import member_link
from margin_admin.units import dollars
from members.terms import DIVISIONS


def overview_blocks(audience: Audience, accounts: list[OnDeposit]) -> list[Block]:
    """These accounts' collateral in total, by asset type and by account, with what is pending or maturing."""
    holdings = [each for held in accounts for each in held.valuation.holdings]
    required = sum((held.standing.required for held in accounts), dollars(0))
    short = [held.standing.short for held in accounts if held.standing.short]
    tiles = [
        ("Market value", dollars(sum(each.market_value or 0 for each in holdings))),
        ("Value after haircuts", dollars(sum(each.value for each in holdings))),
        ("Required now", marked(required, any(held.standing.is_provisional for held in accounts))),
        ("Accounts that are short", f"{len(short):,} of {len(accounts):,}"),
    ]
    asked = visible_to(audience.user, submitted(), "payload__member")
    return [
        Tiles("", tiles),
        _by_type(accounts, holdings),
        requests_table(audience, asked.filter(status=Proposal.Status.PENDING), "Requests awaiting approval"),
        maturing_table(audience, accounts),
        _by_account(audience, accounts),
    ]


def _by_type(accounts: list[OnDeposit], holdings: list[Holding]) -> Table:
    divisions = [division for division in DIVISIONS if any(held.account.division == division for held in accounts)]
    sums = defaultdict[str, Counter[str]](Counter)
    for held in accounts:
        for each in held.valuation.holdings:
            sums[each.type].update(
                {"market": each.market_value or 0, "value": each.value, held.account.division: each.value}
            )
    whole = sum(each.value for each in holdings)

    def row(name: str, own: Counter[str]) -> list[Any]:
        amounts = (own["market"], own["market"] - own["value"], own["value"])
        share = own["value"] / whole if whole else None
        return [name, *map(dollars, amounts), share, *(dollars(own[division]) for division in divisions)]

    columns: list[str | Col] = [
        "Asset type",
        *map(money, ("Market value", "Haircuts and limits", "Value")),
        percent("Share"),
        *map(money, divisions),
    ]
    rows = [row(label, sums[kind]) for kind, label in TYPES.items() if kind in sums]
    note = "Each account's latest balance, at the prices of the last cycle."
    total = row("Total", sum(sums.values(), Counter()))
    return Table("By asset type", columns, rows, "Nothing is on deposit.", note, total)


def _by_account(audience: Audience, accounts: list[OnDeposit]) -> Table:
    rows = []
    for held in sorted(accounts, key=lambda held: -held.standing.short):
        badges = [short_badge(held.standing)] if held.standing.short else []
        if held.standing.is_provisional:
            badges.append(BADGE)
        if any(limit.room < 0 for limit in held.valuation.limits):
            badges.append(Badge("Over a limit", WARN))
        if any(each.worthless for each in held.valuation.holdings):
            badges.append(Badge("Worthless holding", WARN))
        name = Link(held.account.pk, audience.url("collateral", account=held.account.pk))
        member = [member_link(held.account.member_id)] if audience.is_staff else []
        amount = held.standing.held if held.standing.has_deposit else None
        rows.append([name, *member, amount, *(dollars(test.room) for test in held.tests), badges])
    columns: list[str | Col] = [
        "Account",
        *(["Member"] if audience.is_staff else []),
        *map(money, ("Held", "Room in total", "Room in cash", "Room in cash and Treasuries")),
        "Status",
    ]
    return Table("By account", columns, rows, "No accounts.", "Negative room is a shortfall.", paged=True)
