"""An account's collateral as blocks, for the staff and for its member."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

from django.db.models import QuerySet

from charges.calls.collateral.on_deposit import FormTest, OnDeposit
from charges.calls.collateral.trial import Trial, bars_to_any_return
from charges.calls.movements.asked import outcomes_for_members, progress_of, rejection_reason, submitted
from charges.calls.pages.ledger import provisional_blocks, standing_tiles
from charges.engine.deposits.collateral import CASH, TREASURIES, Holding, Valuation
from charges.feeds.definitions import SECURITY_TYPES
from charges.runs.pages.audience import Audience
from margin_admin.clock import today
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    GOOD,
    PLAIN,
    WARN,
    Badge,
    Block,
    Col,
    Link,
    Note,
    Table,
    Tiles,
    money,
    number,
    percent,
)
from margin_admin.pages.links import link
from margin_admin.units import Unit, dollars, show

TYPES = {"cash": "Cash"} | SECURITY_TYPES
_SOON = dt.timedelta(days=30)
_REQUESTS_SHOWN = 20
_PROGRESS = {
    "pending": ("Awaiting approval", WARN),
    "approved": ("Approved", GOOD),
    "set_aside": ("Approved, and set aside", BUSY),
    "shown": ("Completed", GOOD),
    "rejected": ("Rejected", BAD),
}
_ON_APPROVAL = {
    "deposit": "It counts once a balance shows it.",
    "return": "Once approved, it is set aside until a balance shows that it has left.",
    "substitution": "Once approved, what leaves is set aside. What it adds counts once a balance shows it.",
}


def account_blocks(audience: Audience, held: OnDeposit) -> list[Block]:
    """One account's collateral page: its tests, limits, holdings and requests."""
    return [
        Tiles("", standing_tiles(held.standing, audience.is_staff)),
        *provisional_blocks([held.standing], audience.is_staff),
        _tests_table(held, for_member=not audience.is_staff),
        _limits_table(held.valuation, "Limits"),
        _holdings(held),
        *_set_aside_blocks(held),
        maturing_table(audience, [held]),
        requests_table(audience, submitted().filter(payload__account=held.account.pk)),
    ]


def _verdict(test: FormTest) -> Badge:
    return Badge("Met", GOOD) if test.room >= 0 else Badge("Short", BAD)


def _tests_table(held: OnDeposit, for_member: bool) -> Table:
    rows = [[test.name, *map(dollars, (test.needed, test.held, test.room)), _verdict(test)] for test in held.tests]
    is_barred = any(bars_to_any_return(held, for_member))
    most = show(dollars(0 if is_barred else held.most_cash), Unit.DOLLARS)
    note = f"After haircuts. The minimums are of the last cycle's requirement. Cash that can be taken back now: {most}."
    if held.confirmed.total < held.standing.cash.worth.total:
        sure = show(dollars(held.confirmed.total), Unit.DOLLARS)
        note += f" A return can draw on only {sure} of what is held, until a balance shows the payment or substitute."
    return Table("What must be held", ["Test", *map(money, ("Needed", "Held", "Room")), "Status"], rows, note=note)


def _limits_table(valuation: Valuation, title: str) -> Table:
    rows = []
    for limit in valuation.limits:
        status = Badge("Within", GOOD) if limit.room >= 0 else Badge("Over", WARN)
        rows.append([limit.name, limit.measure, dollars(limit.most), dollars(limit.used), dollars(limit.room), status])
    note = "Agencies and pools above their limits take a higher haircut. Above a single agency's limit, nothing counts."
    columns: list[str | Col] = ["Limit", "Measured by", *map(money, ("At most", "Used", "Room")), "Status"]
    return Table(title, columns, rows, note=note)


def _holdings(held: OnDeposit) -> Table:
    balance = held.standing.cash.balance
    note = ""
    if balance and held.cycle:
        note = f"{balance.label}, at the prices of {held.cycle.as_of.label}."
    elif balance:
        note = f"{balance.label}, with no prices until a cycle has run."
    return holdings_table("Holdings", held.valuation.holdings, note, paged=True)


def holdings_table(title: str, holdings: list[Holding], note: str = "", paged: bool = False) -> Table:
    """Each holding, from its market value to its value after haircuts and limits."""
    rows = [_holding_row(each) for each in holdings]
    columns: list[str | Col] = [
        "Security",
        "Type",
        "Matures",
        number("Par"),
        number("Price"),
        number("Factor"),
        money("Market value"),
        percent("Haircut rate"),
        *map(money, ("Haircut", "Lost to limits", "Value")),
    ]
    market_value = dollars(sum(each.market_value or 0 for each in holdings))
    haircut = dollars(sum(each.haircut for each in holdings))
    lost_to_limits = dollars(sum(each.concentration + each.over_limit for each in holdings))
    value = dollars(sum(each.value for each in holdings))
    total = ["Total", "", "", "", "", "", market_value, "", haircut, lost_to_limits, value]
    return Table(title, columns, rows, "Nothing is on deposit.", note, total, paged=paged)


def _holding_row(holding: Holding) -> list[Any]:
    kind: list[str | Badge] = [TYPES.get(holding.type, holding.type)]
    if holding.worthless:
        kind.append(Badge(holding.worthless.capitalize(), BAD))
    if holding.is_redeemed:
        kind.append(Badge("Matured: at par until the next balance", PLAIN))
    return [
        holding.security,
        kind,
        holding.maturity,
        holding.quantity,
        holding.price,
        holding.factor,
        None if holding.market_value is None else dollars(holding.market_value),
        holding.rate,
        dollars(holding.haircut),
        dollars(holding.concentration + holding.over_limit),
        dollars(holding.value),
    ]


def _set_aside_blocks(held: OnDeposit) -> list[Block]:
    """A table of what stands between the holdings' total and what is held, if anything does."""
    lines = held.standing.held_lines
    if len(lines) < 2:
        return []
    rows = [(line.words, line.amount) for line in lines]
    return [
        Table("From the holdings to what is held", ["Item", money("Amount")], rows, total=["Held", held.standing.held])
    ]


def maturing_soon(held: OnDeposit) -> list[Holding]:
    """The holdings that count for something now, and that mature within 30 days."""
    counting = [each for each in held.valuation.holdings if each.value and not each.is_redeemed]
    return [each for each in counting if each.maturity and each.maturity <= today() + _SOON]


def maturing_table(audience: Audience, accounts: Iterable[OnDeposit]) -> Table:
    """The holdings that mature soon, each with the shortfall that its maturity would add."""
    found = [(each, held) for held in accounts for each in maturing_soon(held)]
    rows = []
    for each, held in sorted(found, key=lambda pair: (pair[0].maturity, pair[1].account.pk)):
        proceeds = each.quantity if each.type in TREASURIES else 0
        without = held.after({each.security: -each.quantity, CASH: proceeds}) - held.confirmed
        left = min(test.room + change for test, change in zip(held.tests, without.each, strict=True))
        already = max(0, *(-test.room for test in held.tests))
        account = Link(held.account.pk, audience.url("collateral", account=held.account.pk))
        rows.append([each.maturity, account, each.security, dollars(each.value), dollars(max(-left - already, 0))])
    columns: list[str | Col] = ["Matures", "Account", "Security", money("Value"), money("Added shortfall")]
    note = (
        "A Treasury that matures counts as cash, at par, until the next balance. "
        "Any other security is worth nothing from that day."
    )
    within = f"within {_SOON.days} days"
    return Table(f"Maturing {within}", columns, rows, f"No holding matures {within}.", note if rows else "")


def requests_table(audience: Audience, among: QuerySet[Proposal], title: str = "Requests") -> Table:
    """The latest of these requests, with what has become of each."""
    proposals = list(among.order_by("-id")[:_REQUESTS_SHOWN])
    progress = progress_of(proposals)
    outcomes = outcomes_for_members(proposals)
    rows = []
    for each in proposals:
        status = Badge(*_PROGRESS.get(progress[each.pk], (progress[each.pk].capitalize(), PLAIN)))
        what = link(each) if audience.is_staff else each.title
        outcome = rejection_reason(each) or outcomes.get(each.pk)
        rows.append([str(each.pk), each.created_at, what, status, outcome or None])
    return Table(title, ["Request", "Asked", "What", "Status", "Outcome"], rows, "No requests.")


def trial_blocks(trial: Trial) -> list[Block]:
    """Whether a movement is allowed, with the tests, limits and holdings that it would leave."""
    what = f"This {trial.kind}"
    verdict = Note([_ON_APPROVAL[trial.kind]], GOOD, f"{what} is allowed")
    if trial.obstacles:
        verdict = Note(trial.obstacles, BAD, f"{what} is not allowed")
    return [verdict, *tested_blocks(trial)]


def tested_blocks(trial: Trial) -> list[Block]:
    """The tests, limits and holdings by which a movement is judged."""
    if trial.overdrawn:
        return [holdings_table("Holdings now", trial.held.valuation.holdings)]
    rows = [
        [test.name, *map(dollars, (test.needed, was.held, test.held, test.room)), _verdict(test)]
        for was, test in zip(trial.before, trial.after, strict=True)
    ]
    columns: list[str | Col] = ["Test", *map(money, ("Needed", "Held now", "Held after", "Room after")), "Status"]
    note = _ON_APPROVAL["deposit"]
    if trial.kind != "deposit":
        note = "Tested against Required now. Payments and substitutes count only once a balance shows them."
    return [
        Table("What must be held", columns, rows, note=note),
        _limits_table(trial.valuation, "Limits after it"),
        holdings_table("Holdings after it", trial.valuation.holdings),
    ]
