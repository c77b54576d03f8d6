"""Suspect VaRs, balances and baskets, each judged against its own last."""

import datetime as dt
import math
from collections.abc import Iterator

import polars as pl

from charges.engine.inputs import PORTFOLIO
from charges.engine.portfolio.account_dates import is_open_on
from charges.engine.portfolio.look_through import NOT_LOOKED_THROUGH
from charges.feeds.rules import baskets_as_listed
from charges.feeds.selection.rows import just_before
from charges.feeds.suspects.finding import Finding, Span, money, moved, rows_to_report
from margin_admin.clock import CLOSE, AsOf
from members.terms import DIVISIONS, NSCC, portfolio_name
from parameters.schedules.rules.calls import Calls
from parameters.schedules.rules.tolerances import ShareTolerances
from parameters.schedules.rules.volatility import GapRisk

AFTER_COLLATERAL = "after_collateral"
DIGIT_RATIO = 5  # one more digit, anywhere but in front, multiplies an amount by over this
BACK_AGAIN = (0.5, 2)  # of the value before the last move, for a value to undo that move
_LEAST_MOVE = 0.01  # of the least amount. A rise or a slip pays or raises calls in a small account too
_LOOK_BACK = dt.timedelta(days=7)
_NEAR_WHOLE = (0.9, 1.1)
_AMOUNTS = {"deposits": "amount", "collateral": "quantity"}  # of two balances at one time, collateral counts
_VALUE = pl.col("value")
_BEFORE = pl.col("before")
_RATIO = _VALUE / _BEFORE


def _against_the_last(span: Span, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Returns each row with the one before, its tolerances, and whether it only `undoes` the last move."""
    undoes = (_VALUE / _VALUE.shift(2)).is_between(*BACK_AGAIN)
    rows = rows.with_columns(
        before=_VALUE.shift().over(keys),
        undoes=undoes.over(keys).fill_null(False),
        last_undid_a_fall=(undoes & (_VALUE.shift() * DIGIT_RATIO < _VALUE)).shift().over(keys).fill_null(False),
        before_at=pl.col("as_of").shift().over(keys),
    ).filter(pl.col("as_of") >= span.first.stamp)
    limits = [(division, span.tolerances(division)) for division in DIVISIONS]
    by_division = pl.DataFrame(
        [(division, own.least_amount, math.log(own.amount_ratio)) for division, own in limits],
        ["division", "least", "allowed"],
        orient="row",
    )
    rows = rows.join(span.book.reference.accounts, on="account").filter(is_open_on(pl.col("as_of").dt.date()))
    return rows.join(by_division, on="division").filter(_BEFORE > 0).sort("as_of", *keys)


def _findings(feed: str, what: str, rows: pl.DataFrame, cause: str) -> Iterator[Finding]:
    for row in rows_to_report(rows):
        at = AsOf.of(row["as_of"])
        before_at = AsOf.of(row["before_at"])
        participant = row.get("participant", "")
        holder = portfolio_name(row["account"], participant)
        headline = f"The {what} of {holder} {moved(row['value'] / row['before'])}"
        comparison = f"{money(row['value'])} at {at.label}, against {money(row['before'])} at {before_at.label}"
        yield Finding(
            feed,
            "move",
            row["account"],
            at,
            headline,
            comparison,
            cause,
            row["value"],
            row["before"],
            participant=participant,
        )


def of_var(span: Span) -> Iterator[Finding]:
    """Finds the rows of the var feed that are far from their portfolio's last."""
    rows = span.book.between("var", AsOf(span.first.day - _LOOK_BACK), span.last).rename({"var": "value"})
    rows = _against_the_last(span, rows, PORTFOLIO)
    is_material = (_VALUE - _BEFORE).abs() >= pl.col("least")
    odd = rows.filter(is_material, ~pl.col("undoes"), _RATIO.log().abs() > pl.col("allowed"))
    return _findings("var", "VaR", odd, "Is the unit wrong, or is it another portfolio's?")


def of_balances(span: Span) -> Iterator[Finding]:
    """Finds balances that rose or fell far, that look like a slip, or that take the place of collateral.

    A member may well take out most of its excess, so a fall must be far larger than a rise. A rise is found
    even if it undoes a fall, since only a desk can tell whether that fall was real.
    """
    balances = _balances(span)
    rows = _against_the_last(span, balances, ["account"]).filter(pl.col("as_of") <= span.last.stamp)
    # The fall after a rise that undid a fall is the first fall again.
    puts_right = pl.col("undoes") & ~pl.col("last_undid_a_fall") & (_RATIO < 1)
    rows = rows.filter((_VALUE - _BEFORE).abs() >= pl.col("least") * _LEAST_MOVE, ~puts_right)
    rose_far = _RATIO.log() > pl.col("allowed")
    fell_far = (_RATIO.log() < -2 * pl.col("allowed")) & (pl.col("least") <= _BEFORE - _VALUE)
    rows = rows.filter(rose_far | fell_far | (_RATIO.log().abs() > math.log(DIGIT_RATIO)))
    slipped = [looks_like_a_slip(value, before) for value, before in rows.select(_VALUE, _BEFORE).iter_rows()]
    odd = rows.filter(rose_far | fell_far | pl.Series(slipped, dtype=pl.Boolean))
    cause = "Is the unit wrong, or is it another account's?"
    yield from _findings("deposits", "deposit", odd.filter(feed="deposits"), cause)
    yield from _findings("collateral", "par and cash", odd.filter(feed="collateral"), cause)
    yield from _in_place_of_collateral(span, balances)


def _has_moved_its_point(value: float, before: float) -> bool:
    """Whether an amount is the last one times a power of ten."""
    powers = round(math.log10(value / before))
    return powers != 0 and math.isclose(value / before, 10**powers, rel_tol=1e-4)


def looks_like_a_slip(value: float, before: float) -> bool:
    """Whether an amount has the last one's digits, with the decimal point moved or with one digit more or fewer."""
    if value <= 0 or before <= 0:
        return False
    if _has_moved_its_point(value, before):
        return True
    digits = str(round(before * 100))
    if len(digits.rstrip("0")) < 3:  # one round sum and another may well differ by a digit
        return False
    shorter, longer = sorted((digits, str(round(value * 100))), key=len)
    # A new first digit is what a round payment leaves too.
    return any(longer[:place] + longer[place + 1 :] == shorter for place in range(1, len(longer)))


def _balances(span: Span) -> pl.DataFrame:
    """Returns the balances of the span's days and each account's last before them. Collateral counts at par here."""
    morning = AsOf(span.first.day, dt.time.min)
    days = {feed: span.book.between(feed, morning, AsOf(span.last.day)) for feed in _AMOUNTS}
    accounts = pl.concat([rows["account"] for rows in days.values()]).unique()
    sums = []
    for feed, amount in _AMOUNTS.items():
        rows = pl.concat([span.book.latest(feed, just_before(morning), accounts), days[feed]])
        sums.append(rows.group_by("as_of", "account").agg(value=pl.col(amount).sum(), feed=pl.lit(feed)))
    return _as_struck(span, pl.concat(sums).unique(["as_of", "account"], keep="last"))


def _in_place_of_collateral(span: Span, balances: pl.DataFrame) -> Iterator[Finding]:
    rows = balances.with_columns(pl.col("feed", "as_of", "value").shift().over("account").name.suffix("_before"))
    rows = rows.filter(pl.col("as_of").is_between(span.first.stamp, span.last.stamp))
    for row in rows_to_report(rows.filter(feed="deposits", feed_before="collateral")):
        at = AsOf.of(row["as_of"])
        headline = f"A deposit of {money(row['value'])} takes the place of {row['account']}'s collateral"
        comparison = f"it counts as all cash, and the holdings of {AsOf.of(row['as_of_before']).label} no longer count"
        cause = "Is the deposits feed still being sent for this account?"
        yield Finding("deposits", AFTER_COLLATERAL, row["account"], at, headline, comparison, cause, row["value"])


def _as_struck(span: Span, balances: pl.DataFrame) -> pl.DataFrame:
    """Sorts balances by when they were struck: a close's comes before any of that evening."""
    closes = {division: span.parameters(division)[Calls].close_starts for division in DIVISIONS}
    time = pl.col("as_of").dt.time()
    struck = (
        pl.when(time == CLOSE).then(pl.col("division").replace_strict(closes, return_dtype=pl.Time)).otherwise(time)
    )
    rows = balances.join(span.book.reference.accounts.select("account", "division"), on="account")
    return rows.sort(pl.col("as_of").dt.date(), struck, "as_of").drop("division")


def of_baskets(span: Span) -> Iterator[Finding]:
    """Finds baskets that match no listed security or are not whole, and weights that moved far."""
    reference = span.book.reference
    listed = reference.securities["security"].implode()
    new = span.rows("baskets")
    starts = new.filter(
        pl.col("etf").ne_missing(pl.col("etf").shift()) | pl.col("date").ne_missing(pl.col("date").shift())
    )
    baskets = starts.filter(pl.col("etf").is_in(listed)).select("date", "etf", "security")
    # Only a basket whose first name is not listed need be read further.
    doubtful = baskets.join(baskets.filter(pl.col("security").is_in(listed)), on=["date", "etf"], how="anti")
    rows = new.join(doubtful, on=["date", "etf"], how="semi") if doubtful.height else new.clear()
    rows = baskets_as_listed(rows, reference)
    matched = rows.group_by("date", "etf").agg(pl.col("security").is_in(listed).any(), count=pl.len())
    for row in rows_to_report(matched.filter(~pl.col("security")).sort("date", "etf")):
        at = AsOf(row["date"])
        headline = f"No name in the basket of {row['etf']} matches a listed security"
        comparison = f"none of its {row['count']:,} holdings is netted with positions held directly"
        cause = "Does it use another kind of identifier?"
        yield Finding("baskets", "names", row["etf"], at, headline, comparison, cause)
    yield from _not_whole(span, new)
    earlier = span.book.latest("baskets", AsOf(span.first.day - dt.timedelta(days=1)), baskets["etf"].unique())
    if earlier.height or baskets["date"].n_unique() > 1:
        of_listed_funds = pl.concat([earlier, new.filter(pl.col("etf").is_in(listed))])
        yield from _weights(span, baskets_as_listed(of_listed_funds, reference))


def _not_whole(span: Span, rows: pl.DataFrame) -> Iterator[Finding]:
    """Finds baskets whose weights are far from adding up to 1. Gap risk sees only what a basket lists."""
    if span.parameters(NSCC)[GapRisk].method != "look_through":
        return
    is_shut = pl.col("category").is_in(NOT_LOOKED_THROUGH).fill_null(False)
    funds = span.book.reference.securities.filter(~is_shut, pl.col("maps_to").is_null()).select(etf="security")
    sums = rows.group_by("date", "etf").agg(pl.col("weight").sum().round(6)).join(funds, on="etf")
    for row in rows_to_report(sums.filter(~pl.col("weight").is_between(*_NEAR_WHOLE)).sort("date", "etf")):
        headline = f"The weights in the basket of {row['etf']} add up to {row['weight']:.1%}"
        comparison = "gap risk takes them as they are, and sees nothing else of the fund"
        cause = "Are holdings missing or repeated, or does the fund hold cash or borrow?"
        # In tenths, so that a fund which always holds some cash is confirmed once, but a further gap is suspect again.
        tenths = round(row["weight"], 1)
        yield Finding("baskets", "whole", row["etf"], AsOf(row["date"]), headline, comparison, cause, tenths)


def _weights(span: Span, rows: pl.DataFrame) -> Iterator[Finding]:
    dates = rows.select("etf", "date").unique().sort("date").with_columns(before_on=pl.col("date").shift().over("etf"))
    before = rows.select("etf", "security", before_on="date", before="weight")
    both = rows.join(dates.drop_nulls(), on=["etf", "date"]).join(
        before, on=["etf", "security", "before_on"], how="left"
    )
    change = (pl.col("weight") - _BEFORE.fill_null(0)).abs()
    odd = both.filter(change > span.parameters(NSCC)[ShareTolerances].weight_move)
    for row in rows_to_report(odd.sort("date", "etf", "security")):
        at = AsOf(row["date"])
        headline = f"{row['security']} is {row['weight']:.1%} of {row['etf']} on {row['date']}"
        comparison = f"it was {row['before'] or 0:.1%} on {row['before_on']}"
        cause = "Is it a typo, or another fund's basket?"
        yield Finding(
            "baskets",
            "move",
            row["etf"],
            at,
            headline,
            comparison,
            cause,
            row["weight"],
            row["before"],
            security=row["security"],
        )
