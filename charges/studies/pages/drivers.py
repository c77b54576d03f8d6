"""The trades, securities and tenors behind a change, as tables that add up."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import polars as pl

from charges.runs.explain.scope import Scope
from charges.runs.models import Run
from charges.studies.attribution import drivers
from charges.studies.attribution.causes import Change
from charges.studies.attribution.drivers import Trades, VarParts
from margin_admin.pages.blocks import Block, Col, Table, money, number
from margin_admin.pages.links import security_link
from margin_admin.units import cents, dollars
from margin_admin.words import counted

_SECURITIES = 10
_IN_TURN = "Trades are applied in turn, largest first, at the earlier prices. They add up to the Positions step."
_PARTS = (
    "A row's part is its loss in the scenario that sets each portfolio's VaR. At NSCC, it is its share of that VaR."
)


def driver_tables(earlier: Run, later: Run, scope: Scope, total: Change, for_staff: bool) -> list[Block]:
    """The tables of trades, and of VaR by security and by tenor."""
    name = security_link if for_staff else str
    parts = drivers.var_parts(earlier, later, scope)
    trades = drivers.trades(earlier, later, scope, total, for_staff=for_staff)
    blocks: list[Block] = [_trades(trades, total, name)]
    if parts.securities.height:
        blocks.append(_by_security(parts, name))
    if parts.tenors.height:
        blocks.append(_by_tenor(parts))
    return blocks


def _trades(found: Trades, total: Change, name: Callable[[str], Any]) -> Table:
    rows: list[list[Any]] = [
        [name(each.security), each.before, each.after, each.after - each.before, each.effect] for each in found.largest
    ]
    if found.of_repos:
        rows.append(["Repos", "", "", "", found.of_repos])
    if found.others or found.of_others:
        rest = "new contract prices, VaR from the feed, and related portfolios"
        words = f"{counted(found.others, 'other trade')}, {rest}" if found.others else rest[0].upper() + rest[1:]
        rows.append([words, "", "", "", found.of_others])
    quantities = map(number, ("Quantity before", "Quantity after", "Bought or sold"))
    columns: list[str | Col] = ["Security", *quantities, money("Change in margin")]
    footer = ["Positions", "", "", "", total.with_new_positions - total.with_new_date]
    return Table("The trades", columns, rows, "Nothing was traded.", _IN_TURN if rows else "", footer)


def _by_security(parts: VarParts, name: Callable[[str], Any]) -> Table:
    largest = parts.securities.head(_SECURITIES).select("security", "price", "price_now", "part", "part_now")
    rows = [[name(code), then, now, *_change(*both)] for code, then, now, *both in largest.iter_rows()]
    if (others := parts.securities[_SECURITIES:]).height:
        words = counted(others.height, "other security", "other securities")
        rows.append([words, "", "", *_change(*others.select(pl.col("part", "part_now").sum()).row(0))])
    columns: list[str | Col] = ["Security", number("Price before"), number("Price after")]
    return _adding_up("Market VaR by security", columns, rows, parts)


def _by_tenor(parts: VarParts) -> Table:
    tenors = parts.tenors.select("tenor", "per_bp", "per_bp_now", "part", "part_now")
    rows = [[tenor, then, now, *_change(*both)] for tenor, then, now, *both in tenors.iter_rows()]
    return _adding_up("Market VaR by tenor", ["Tenor", money("DV01 before"), money("DV01 after")], rows, parts)


def _change(before: float, after: float) -> list[Decimal]:
    """Before, after and the change, from dollars that are first rounded to the cent."""
    was, now = dollars(cents(before)), dollars(cents(after))
    return [was, now, now - was]


def _adding_up(title: str, columns: list[str | Col], rows: list[list[Any]], parts: VarParts) -> Table:
    whole = [parts.before, parts.after, parts.after - parts.before]
    rest = [amount - sum(row[place] for row in rows) for place, amount in enumerate(whole, len(columns))]
    if any(rest):
        rows.append(["Spreads, floors, and VaR from the feed", "", "", *rest])
    amounts = map(money, ("Part before", "Part after", "Change"))
    return Table(title, [*columns, *amounts], rows, note=_PARTS, total=["Market VaR", "", "", *whole])
