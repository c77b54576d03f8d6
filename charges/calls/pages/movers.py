"""The positions behind an intraday call, added up to its exposure; and what their prices did afterwards."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

import polars as pl

from charges.calls.lifecycle.causes import GROWTH
from charges.calls.lifecycle.spans import EXPOSURE, MARK_TO_MARKET
from charges.calls.models import NOTHING, Call
from charges.engine.inputs import CHECK
from charges.feeds.store.book import current_book
from charges.runs.explain.movers import between, by_security, cycle_before
from charges.runs.explain.workings import Portfolio
from charges.runs.models import Charge, Run, current
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import Block, Col, Table, money, number
from margin_admin.pages.links import link, security_link
from margin_admin.units import cents, dollars
from margin_admin.words import counted
from parameters.calendars.closures import calendars

_SHOWN = 8
_FIGURES = ("Quantity at the cycle", "Quantity at the check", "Price at the cycle", "Price at the check")


def _movers_of(call: Call, cycle: Run) -> pl.DataFrame:
    within = pl.col("account") == call.account_id
    if call.participant:
        within &= pl.col("participant") == call.participant
    movers = by_security(between(cycle, call.run, within))
    if call.component == MARK_TO_MARKET:
        return movers
    return movers.sort(GROWTH, descending=True, maintain_order=True)


def movers_table(call: Call, portfolio: Portfolio) -> Table:
    """The positions that moved most since the cycle, with the lines that add them up to the call's exposure."""
    cycle = cycle_before(call.run)
    assert cycle
    movers = _movers_of(call, cycle)
    rows = _largest(movers, security_link)
    lines: list[tuple[Any, Decimal]] = []
    if movers.height > _SHOWN:
        others = counted(movers.height - _SHOWN, "other security", "other securities")
        lines.append((others, _amount(movers["loss"][_SHOWN:].sum())))
    lines += _charged_before(call, cycle)
    exposure = portfolio.amounts[EXPOSURE]
    rest = exposure - sum(row[-1] for row in (*rows, *lines))
    if rest:
        lines.append((_words_for_remainder(rest, exposure), rest))
    rows += [[words, *[""] * len(_FIGURES), amount] for words, amount in lines]
    return replace(_table(cycle, rows), total=["Exposure", *[""] * len(_FIGURES), exposure])


def movers_for_its_member(call: Call) -> list[Block]:
    """The positions that moved most, with nothing of earlier charges, one of which may still be in review."""
    cycle = cycle_before(call.run)
    if not cycle or not call.is_intraday:
        return []
    return [_table(cycle, _largest(_movers_of(call, cycle), str))]


def _largest(movers: pl.DataFrame, named: Callable[[str], Any]) -> list[Any]:
    largest = movers.head(_SHOWN).select("security", "quantity", "quantity_now", "price", "price_now", "loss")
    return [[named(name), *figures, _amount(loss)] for name, *figures, loss in largest.iter_rows()]


def _table(cycle: Run, rows: list[Any]) -> Table:
    columns: list[str | Col] = ["Security", *map(number, _FIGURES), money("Loss")]
    note = f"Since the cycle of {cycle.as_of.label}. A negative loss is a gain."
    return Table("The positions that moved most", columns, rows, note=note)


def _amount(figure: Any) -> Decimal:
    return dollars(cents(figure))


def _charged_before(call: Call, cycle: Run) -> list[tuple[Any, Decimal]]:
    checks = current(division=call.division, kind=CHECK, as_of__gt=cycle.as_of, as_of__lt=call.as_of)
    own = {"account": call.account_id, "participant": call.participant, "component": MARK_TO_MARKET}
    calls = {each.as_of: each for each in Call.objects.filter(as_of__range=(cycle.as_of, call.as_of), **own)}
    lines = []
    for charge in Charge.objects.filter(run__in=checks, **own).select_related("run").order_by("run__as_of"):
        as_of = charge.run.as_of
        words = f"Less what was charged at {as_of.label}"
        earlier = calls.get(as_of)
        lines.append((link(earlier, f"{words}, in call {earlier.pk}") if earlier else words, -charge.amount))
    return lines


def _words_for_remainder(rest: Decimal, exposure: Decimal) -> str:
    if abs(rest) < 1:
        return "Rounding"
    if exposure == NOTHING:
        return "Net gain, which counts as no exposure"
    return "A gain at the cycle that was not paid out, or a correction since"


def later_prices_blocks(call: Call) -> list[Block]:
    """What the prices behind a call did next, so that a review of relief sees whether they came back or stood."""
    cycle = cycle_before(call.run)
    if not cycle:
        return []
    movers = _movers_of(call, cycle).head(_SHOWN)
    book = current_book()
    calendar = calendars()[call.division]
    next_check = current(division=call.division, as_of__gt=call.as_of, date=call.run.date, kind=CHECK).last()
    times = {"At the check, as corrected": call.as_of}
    if next_check:
        times[f"Next check, {next_check.as_of.time:%H:%M}"] = next_check.as_of
    for days in (0, 1, 3):
        close = AsOf(calendar.shift(call.run.date, days) if days else call.run.date)
        times[close.label] = close
    later = []
    for as_of in times.values():
        prices = book.latest("prices", as_of, movers["security"])
        if as_of != call.as_of:  # an older price would seem to have stood
            prices = prices.filter(pl.col("as_of") == as_of.stamp)
        later.append(dict(prices.select("security", "price").iter_rows()))
    rows = [
        [security_link(name), _amount(loss), then, now, *(prices.get(name) for prices in later)]
        for name, loss, then, now in movers.select("security", "loss", "price", "price_now").iter_rows()
    ]
    columns: list[str | Col] = ["Security", money("Loss"), *map(number, ("At the cycle", "At the check", *times))]
    return [Table("What prices did next", columns, rows, note="A dash means that there is no price yet.")]
