"""A call as an analyst or an approver must see it."""

from decimal import Decimal
from typing import Any

import polars as pl

from charges.calls.life import with_holds
from charges.calls.models import Call
from charges.calls.reliefs import last_cycle
from charges.engine.holdings import PER_UNIT
from charges.runs.models import Run, current
from charges.runs.pages.portfolio import parameter_breaks
from charges.runs.scope import Narrowed, Scope
from charges.runs.workings import Portfolio
from margin_admin.pages.blocks import (
    BAD,
    BUSY,
    GOOD,
    PLAIN,
    WARN,
    Badge,
    Block,
    Col,
    Facts,
    Formula,
    Link,
    Table,
    money,
    number,
    time_left,
)
from margin_admin.pages.links import link, member_link, staff_url

_TONES = {"review": BUSY, "notified": WARN, "paid": GOOD, "waived": GOOD}
_MOVERS = 8


def status_badge(call: Call) -> Badge:
    if call.is_overdue:
        return Badge("Overdue", BAD)
    return Badge(call.get_status_display(), _TONES.get(call.status, PLAIN))


def deadline(call: Call) -> Any:
    return "Set when the member is told" if call.is_open and call.awaits_telling else call.due_at


def clock(call: Call) -> Badge | None:
    """The time left to pay; or for a call in review, until it is sent."""
    if not call.is_open:
        return None
    if call.status != Call.Status.REVIEW:
        return Badge("Not told yet", WARN) if call.awaits_telling else time_left(call.due_at)
    if not hasattr(call, "is_held"):  # a list has asked for all of its calls at once
        call = with_holds(Call.objects.all()).get(pk=call.pk)
    left = time_left(call.hold_until if call.is_held else call.review_until)
    if left is None or left.tone == BAD:
        return Badge("About to be sent", BUSY)
    span = left.value.removesuffix(" left")
    return Badge(f"Held {span} more" if call.is_held else f"Sent in {span}", BUSY)


def call_facts(call: Call) -> Facts:
    figures = staff_url(
        "figures", call.run_id, account=call.account_id, participant=call.participant, component=call.component
    )
    changes = [
        ("Relieved", call.relieved),
        ("Lowered", call.lowered),
        ("Paid", call.paid),
        ("Too high, by a rerun", call.excess),
    ]
    rows: list[tuple[str, Any]] = [
        ("Call", link(call)),
        ("Member", member_link(call.account.member_id)),
        ("For", Link(f"{call.label}, {call.as_of.label}", figures)),
        ("Status", status_badge(call)),
        ("Called", call.called),
        *(pair for pair in changes if pair[1]),
        ("Owed", call.owed),
        ("Time left", clock(call)),
        ("Deadline", deadline(call)) if call.status != Call.Status.REVIEW else ("Held at most until", call.hold_until),
    ]
    times = [("Told", call.told_at), ("Acknowledged", call.acknowledged_at)]
    rows += [pair for pair in times if pair[1]]
    rows.append(("Ledger", Link(call.account_id, staff_url("ledger", account=call.account_id))))
    return Facts("The call", rows)


def basis_table(call: Call) -> Table:
    return Table(
        "How it comes about",
        ["Item", money("Amount")],
        [(label, Decimal(amount)) for label, amount in call.basis],
        total=["Called", call.called],
        half=True,
    )


def grounds(call: Call) -> list[Block]:
    """For an intraday call: its tests, and the positions that moved most."""
    if not call.is_intraday or not last_cycle(call.division, call.as_of):
        return [basis_table(call)]
    standing = current(division=call.division, as_of=call.as_of, kind=call.run.kind).first()
    if call.run.status != Run.Status.SUCCEEDED and standing:
        corrected: list[Block] = [Facts("Corrected", [("Its check has been run again", link(standing))])]
    else:
        corrected = []
    portfolio = Portfolio(call.run, call.account_id, call.participant, for_staff=True)
    tests: Block = parameter_breaks(portfolio)
    if call.component != "intraday_mtm":
        tests = Formula(call.label, portfolio.formula(call.component), portfolio.method(call.component))
    basis = [basis_table(call)] if len(call.basis) > 1 or call.cause == Call.Cause.STAFF else []
    return [*corrected, *basis, tests, _movers(call)]


def _movers(call: Call) -> Table:
    scope = Scope("", call.account_id, call.participant)
    cycle = current(division=call.division, as_of=last_cycle(call.division, call.as_of))[0]
    moved = (
        _marks(cycle, scope)
        .join(_marks(call.run, scope), on="security", how="full", coalesce=True, suffix="_now")
        .with_columns(pl.col("quantity", "mark", "quantity_now", "mark_now").fill_null(0))
        .with_columns(change=pl.col("mark_now") - pl.col("mark"))
        .sort(pl.col("change").abs(), "security", descending=[True, False])
        .head(_MOVERS)
    )
    columns: list[str | Col] = [
        "Security",
        number("Quantity then"),
        number("Quantity now"),
        number("Price then"),
        number("Price now"),
        money("Change in mark"),
    ]
    rows = moved.select("security", "quantity", "quantity_now", "price", "price_now", "change").rows()
    return Table("The positions that moved most", columns, rows, note=f"Since the cycle of {cycle.as_of.label}.")


def _marks(run: Run, scope: Scope) -> pl.DataFrame:
    book = Narrowed(run, scope).book
    rows = book.snapshot("positions", run.division, run.as_of)
    rows = book.restated(rows.filter(scope.within(book.reference), pl.col("quantity") != 0), run.date)
    prices = book.restated(book.latest("prices", run.as_of, rows["security"].unique()), run.date)
    prices = prices.join(book.reference.securities.select("security", "type"), on="security")
    mark = pl.col("quantity") * (pl.col("price") - pl.col("contract_price")) * PER_UNIT
    return (
        rows.join(prices, on="security")
        .group_by("security")
        .agg(pl.col("quantity").sum(), pl.col("price").first(), mark=mark.sum())
    )
