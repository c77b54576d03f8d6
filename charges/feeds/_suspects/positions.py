"""Positions against their prices, their maturities and the account's last snapshot."""

import datetime as dt
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from charges.engine._account_dates import is_open_on
from charges.engine.inputs import PORTFOLIO, UNIT_TYPES
from charges.engine.look_through import NOT_LOOKED_THROUGH
from charges.feeds._suspects.finding import (
    Finding,
    Span,
    each_of,
    figure,
    is_a_power_of_ten,
    just_before,
    money,
    moved,
    places_among,
)
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from margin_admin.clock import AsOf
from members.terms import NSCC, portfolio_name
from parameters.schedules._tolerances import ShareTolerances
from parameters.schedules.var import AT_CONTRACT_PRICE, Var
from parameters.schedules.volatility import GapRisk

_SETTLING = dt.timedelta(days=5)  # a security that has just matured may still be on the books
_LONGEST = dt.timedelta(days=35 * 365)
_NEARLY = 0.02


def snapshots(span: Span, feed: str) -> list[Part]:
    within = span.book._overlapping(feed, span.first, span.last)
    latest = {(part.first, part.division): part for part in within}
    return [latest[key] for key in sorted(latest)]


def against_prices(span: Span) -> Iterator[Finding]:
    book, parts = span.book, snapshots(span, "positions")
    latest_at_nscc = max((part.first for part in parts if part.division == NSCC), default=None)
    for part in parts:
        held = _held(part.load(), book.reference.securities)
        prices = book.restated(book.latest("prices", part.first, held["security"]), part.first.day)
        held = held.join(prices.rename({"as_of": "priced_at"}), on="security", how="left").sort("security")
        yield from _far_from_the_price(span, part, held)
        yield from _matured(part, held)
        yield from _too_long(part, held)
        if part.division == NSCC and part.first == latest_at_nscc:  # it would be the same for each earlier one
            yield from _hidden_from_gap_risk(span, part, held)
        if span.timeline.on(part.division, part.first.day)[Var].unpriced == AT_CONTRACT_PRICE:
            yield from _unpriced(part, held)


def _held(rows: pl.DataFrame, securities: pl.DataFrame) -> pl.DataFrame:
    """The securities of a snapshot, each with its gross quantity and the range of its contract prices."""
    s = places_among(rows["security"], securities["security"]).cast(pl.Int64).fill_null(securities.height).to_numpy()
    contract = rows["contract_price"].to_numpy()
    lowest, highest = np.full((2, securities.height + 1), np.nan)
    np.fmin.at(lowest, s, contract)
    np.fmax.at(highest, s, contract)
    gross = np.bincount(s, np.abs(rows["quantity"].to_numpy()), securities.height + 1)
    return securities.with_columns(lowest=lowest[:-1], highest=highest[:-1], gross=gross[:-1]).filter(
        pl.col("gross") > 0
    )


def _far_from_the_price(span: Span, part: Part, held: pl.DataFrame) -> Iterator[Finding]:
    limits = span.tolerances(part.division)

    def is_far(contract: str) -> pl.Expr:
        return (pl.col(contract) / pl.col("price")).log().abs() > math.log(limits.contract_ratio)

    odd = held.filter(is_far("lowest") | is_far("highest")).select("security", "type", "price", "priced_at", "gross")
    if odd.is_empty():
        return
    mark = pl.col("quantity") * (pl.col("price") - pl.col("contract_price")) * _per_unit()
    rows = part.load().join(odd, on="security").filter(is_far("contract_price"), mark.abs() >= limits.least_amount)
    # If every holder disagrees with the price, it is likelier to be the price that is wrong.
    all_disagree = pl.col("quantity").abs().sum().over("security") >= 0.9 * pl.col("gross")
    for row in each_of(rows.filter(all_disagree).unique("security", keep="first").sort("security")):
        yield Finding(
            "prices",
            "contract",
            row["security"],
            AsOf.of(row["priced_at"]),
            f"{row['security']} is priced at {figure(row['price'])}",
            f"its positions of {part.first.label} have a contract price of {figure(row['contract_price'])}",
            _why_they_differ(part),
            row["price"],
            row["contract_price"],
            until=part.first,
        )
    for row in each_of(rows.filter(~all_disagree).sort(*PORTFOLIO, "security")):
        headline = f"{_holder(row)} holds {row['security']} at a contract price of {figure(row['contract_price'])}"
        comparison = f"its price is {figure(row['price'])}"
        yield _of_a_position(part, row, "contract", headline, comparison, _why_they_differ(part), row["contract_price"])


def _why_they_differ(part: Part) -> str:
    if part.division == NSCC:
        return "Is it a slip, swapped columns, or a split that the splits feed does not have?"
    return "Is one of them not per 100 of par, or have two columns been swapped?"


def _per_unit() -> pl.Expr:
    return pl.when(pl.col("type").is_in(UNIT_TYPES)).then(1.0).otherwise(0.01)


def _holder(row: dict[str, Any]) -> str:
    return portfolio_name(row["account"], row["participant"])


def _of_a_position(
    part: Part, row: dict[str, Any], test: str, headline: str, comparison: str, cause: str, value: float
) -> Finding:
    return Finding(
        "positions",
        test,
        row["account"],
        part.first,
        headline,
        comparison,
        cause,
        value,
        security=row["security"],
        participant=row["participant"],
    )


def _rows_in(part: Part, securities: pl.DataFrame) -> Iterator[dict[str, Any]]:
    if securities.height:
        rows = part.load().filter(pl.col("quantity") != 0).join(securities, on="security")
        yield from each_of(rows.unique(["account", "security"], keep="first").sort("account", "security"))


def _matured(part: Part, held: pl.DataFrame) -> Iterator[Finding]:
    matured = held.filter(pl.col("maturity") < part.first.day - _SETTLING, pl.col("duration").is_null())
    for row in _rows_in(part, matured.select("security", "maturity")):
        headline = f"{_holder(row)} holds {row['security']}, which has matured"
        comparison = f"its maturity is {row['maturity']}"
        cause = "Is the maturity wrong, or the file old?"
        yield _of_a_position(part, row, "matured", headline, comparison, cause, row["quantity"])


def _too_long(part: Part, held: pl.DataFrame) -> Iterator[Finding]:
    too_long = held.filter(pl.col("type").is_in(["treasury", "tips"]), pl.col("maturity") > part.first.day + _LONGEST)
    for row in _rows_in(part, too_long.select("security", "maturity")):
        headline = f"{_holder(row)} holds {row['security']}, which matures on {row['maturity']}"
        comparison = "no Treasury is issued for over 30 years"
        yield _of_a_position(part, row, "matured", headline, comparison, "Is the year wrong?", row["quantity"])


def _hidden_from_gap_risk(span: Span, part: Part, held: pl.DataFrame) -> Iterator[Finding]:
    for row in _rows_in(part, held.filter(type="equity", diversified=True).select("security")):
        headline = f"{_holder(row)} holds {row['security']}, a share that is marked diversified"
        comparison = "one company's share is a single name, but this takes no Gap Risk Charge"
        yield _of_a_position(part, row, "diversified", headline, comparison, "Is it a fund, or the flag wrong?", 0)
    parameters = span.timeline.on(NSCC, part.first.day)
    if parameters[GapRisk].method != "look_through":
        return
    is_shut = pl.col("category").is_in(NOT_LOOKED_THROUGH).fill_null(False)
    funds = held.filter(~is_shut, pl.col("maps_to").is_null(), type="etf").select("security")
    baskets = span.book.latest("baskets", AsOf(part.first.day), funds["security"])
    funds = funds.join(baskets.group_by(security="etf").agg(pl.col("date").max()), on="security", how="left")
    oldest = part.first.day - dt.timedelta(days=parameters[ShareTolerances].basket_days)
    for row in _rows_in(part, funds.filter((pl.col("date") < oldest).fill_null(True))):
        has = f"whose latest basket is of {row['date']}" if row["date"] else "which has no basket"
        comparison = "gap risk cannot see what the fund holds now"
        headline = f"{_holder(row)} holds {row['security']}, {has}"
        yield _of_a_position(part, row, "basket", headline, comparison, "Has its basket not been delivered?", 0)


def _unpriced(part: Part, held: pl.DataFrame) -> Iterator[Finding]:
    for row in _rows_in(part, held.filter(pl.col("price").is_null()).select("security")):
        headline = f"{_holder(row)} holds {row['security']}, which has no price"
        comparison = f"it is valued at its contract price of {figure(row['contract_price'])}, with a mark of 0"
        yield _of_a_position(part, row, "unpriced", headline, comparison, "Is it new?", row["contract_price"])


def against_the_last_snapshot(span: Span, feed: str) -> Iterator[Finding]:
    book = span.book
    for part in snapshots(span, feed):
        last = book.snapshot_part(feed, part.division, just_before(part.first))
        if not last:
            continue
        now, before = part.load(), last.load()
        if feed == "positions":
            before = book.restated(before, part.first.day)
        accounts = list(_accounts_that_changed_size(span, part, last, now, before))
        yield from accounts
        if feed == "positions":
            named = {finding.subject for finding in accounts}
            yield from (each for each in _slips(span, part, last, now, before) if each.subject not in named)


def _dollars(part: Part) -> pl.Expr:
    if part.feed == "positions":
        return pl.col("quantity") * (pl.col("contract_price") if part.division == NSCC else 1)
    return pl.col(FEEDS[part.feed].amount)


def _accounts_that_changed_size(
    span: Span, part: Part, last: Part, now: pl.DataFrame, before: pl.DataFrame
) -> Iterator[Finding]:
    limits = span.tolerances(part.division)
    sizes = [
        rows.group_by("account").agg(gross=_dollars(part).abs().sum(), shorts=(_dollars(part) < 0).sum())
        for rows in (before, now)
    ]
    both = sizes[0].join(sizes[1], on="account", how="left", suffix="_now").fill_null(0).sort("account")
    both = both.filter(pl.max_horizontal("gross", "gross_now") >= limits.least_amount, pl.col("gross") > 0)
    both = both.join(span.book.reference.accounts.filter(is_open_on(part.first.day)), on="account", how="semi")
    ratio = pl.col("gross_now") / pl.col("gross")
    resized = ratio.log().abs() > math.log(limits.size_ratio)
    unsigned = (pl.col("shorts") >= 5) & (pl.col("shorts_now") == 0)
    for row in each_of(both.filter(resized | unsigned)):
        if row["shorts"] >= 5 and not row["shorts_now"] and row["gross_now"]:
            headline = f"{row['account']} has no short {part.feed}"
            comparison = f"it had {row['shorts']:,} at {last.first.label}"
            cause = "Have the signs been lost?"
        else:
            headline = f"The {part.feed} of {row['account']} {moved(row['gross_now'] / row['gross'])}"
            comparison = f"{money(row['gross_now'])} gross, against {money(row['gross'])} at {last.first.label}"
            cause = "Is the unit wrong, or the file incomplete?"
        yield Finding(
            part.feed, "size", row["account"], part.first, headline, comparison, cause, row["gross_now"], row["gross"]
        )


def _netted(rows: pl.DataFrame) -> pl.DataFrame:
    """By a hash of the position's name, which is far quicker than the name."""
    keyed = rows.select("quantity", key=rows.select(*PORTFOLIO, "security").hash_rows()).with_row_index("row")
    return keyed.group_by("key").agg(pl.col("quantity").sum(), pl.col("row").first())


def _slips(span: Span, part: Part, last: Part, now: pl.DataFrame, before: pl.DataFrame) -> Iterator[Finding]:
    """The same digits as before, with the other sign or the point moved; or nearly so, in much of the account."""
    limits = span.tolerances(part.division)
    both = _netted(now).join(_netted(before).select("key", before="quantity"), on="key")
    ratio = pl.col("quantity") / pl.col("before")
    same_digits = ((ratio + 1).abs() < _NEARLY) | is_a_power_of_ten(ratio.abs(), _NEARLY)
    resized = ratio.abs().log().abs() > math.log(limits.size_ratio)
    odd = both.filter(same_digits | resized | ratio.is_between(-2, -0.5), ratio.is_finite(), ratio != 0)
    if odd.is_empty():
        return
    sizes = before.group_by("account").agg(gross=_dollars(part).abs().sum(), count=pl.len())
    odd = now.drop("quantity")[odd["row"]].with_columns(odd["quantity"], odd["before"]).join(sizes, on="account")
    change = (_dollars(part) * (1 - 1 / ratio)).abs()
    is_much = (change > pl.when(ratio.abs() > 2).then(0.05).otherwise(0.1) * pl.col("gross")) & (pl.col("count") >= 5)
    material = odd.filter(change >= limits.least_amount, same_digits | is_much)
    for row in each_of(material.sort(*PORTFOLIO, "security")):
        headline = f"{_holder(row)} holds {figure(row['quantity'])} of {row['security']}"
        comparison = f"it held {figure(row['before'])} at {last.first.label}"
        is_flipped = row["quantity"] * row["before"] < 0
        cause = "Has the sign been lost?" if is_flipped else "Has the decimal point slipped?"
        yield _of_a_position(part, row, "slip", headline, comparison, cause, row["quantity"])
