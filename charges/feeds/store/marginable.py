"""Keeps out of the store whatever, in one account's data, would have its division's whole run refused."""

import datetime as dt
from collections.abc import Iterator

import polars as pl

from charges.engine.arrays import ABSENT, is_among
from charges.engine.inputs import CYCLE, PORTFOLIO
from charges.engine.portfolio.account_dates import in_closed_accounts
from charges.engine.portfolio.asset_groups import group_of_each
from charges.engine.portfolio.grouping import by_portfolio, misplaced
from charges.engine.portfolio.holdings import PER_UNIT
from charges.engine.portfolio.look_through import funds
from charges.engine.var.bonds import has_terms
from charges.feeds.book import ALWAYS, Book
from charges.feeds.definitions import BASKETS, FEEDS
from charges.feeds.feed import Reader
from charges.feeds.store.changes import Examined
from charges.feeds.store.open_positions import held_by
from margin_admin.clock import AsOf, today
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.tables.columns import Kind
from margin_admin.tables.faults import row_faults
from members.terms import DIVISIONS, NSCC
from parameters.calendars.closures import calendars
from parameters.schedules.rules.liquidity import AssetGroups
from parameters.schedules.rules.var import AT_CONTRACT_PRICE, Var
from parameters.schedules.rules.volatility import GapRisk
from parameters.schedules.timeline import InForce, Timeline

_MOST_DOLLARS = 1e13  # charges grow faster than positions, and far beyond this they cannot be counted in cents
_A_WEEK = dt.timedelta(days=7)
_SIZE = pl.col("quantity").abs()


def refuse_gaps(examined: Examined, timeline: Timeline) -> None:
    """Refuses new positions that cannot be margined, and reference data or baskets that leave the latest ones so."""
    faults = list(_vast_amounts(examined))
    delivered = {(part.division, part.first) for part in examined.parts if part.feed == "positions"}
    for division, as_of in sorted(delivered):
        faults += _gaps(examined.after, timeline.on(division, as_of.day), division, as_of)
    if examined.changed or any(part.feed == "baskets" for part in examined.parts):
        for division in DIVISIONS:
            faults += _new_gaps_in_the_latest(examined, timeline, division)
    refuse_if(dict.fromkeys(faults))


def _new_gaps_in_the_latest(examined: Examined, timeline: Timeline, division: str) -> list[Fault]:
    """What the delivery breaks in a division's latest positions. A gap that is stored already does not stop it."""
    latest = examined.after.snapshot_part("positions", division, ALWAYS)
    if not latest:
        return []
    parameters = timeline.on(division, latest.first.day)

    def gaps(book: Book) -> list[Fault]:
        return [*_gaps(book, parameters, division, latest.first), *_misplaced(book, division, latest.first)]

    after = gaps(examined.after)
    before = {fault.problem for fault in gaps(examined.book)} if after else set()
    return [fault for fault in after if fault.problem not in before]


def _vast_amounts(examined: Examined) -> Iterator[Fault]:
    for name, rows in examined.checked.origins.items():
        if "account" not in rows.columns:
            continue
        for column in FEEDS[name].columns:
            if column.kind == Kind.AMOUNT:
                vast = rows.filter(pl.col(column.name).abs() >= _MOST_DOLLARS)
                yield from row_faults(vast, column.name, "{} is too large to be margined.", "Check its unit.")


def _misplaced(book: Book, division: str, as_of: AsOf) -> Iterator[Fault]:
    """Yields a fault for each holder of positions or repos that its account's dates or relationships do not allow."""
    positions = book.snapshot("positions", division, as_of).filter(_SIZE > 0)
    repos = book.snapshot("repos", division, as_of).filter(pl.col("start_amount") != 0, pl.col("end_date") > as_of.day)
    for rows in (positions, repos):
        holders = rows.select(*PORTFOLIO, date=pl.col("as_of").dt.date()).unique(maintain_order=True)
        for wrong in (misplaced(holders, book.reference), in_closed_accounts(holders, book.reference.accounts)):
            held = held_by(book, division, wrong) if wrong.height else {}
            for account, participant, problem in wrong.select(*PORTFOLIO, "problem").iter_rows():
                remedy = "Correct the change, or send corrected positions and repos with it."
                if names := held.get((account, participant)):
                    remedy = f"It holds {names}. {remedy}"
                yield Fault(f"The {division} run of {as_of.label} would be refused: {problem}", remedy=remedy)


def _gaps(book: Book, parameters: InForce, division: str, as_of: AsOf) -> Iterator[Fault]:
    """Yields a fault for each security in a snapshot that cannot be margined, and names who holds it."""
    rows = by_portfolio(book.snapshot("positions", division, as_of).filter(_SIZE > 0), book.reference.accounts)
    securities = book.reference.securities.filter(pl.col("security").is_in(rows["security"].unique().implode()))
    if securities.is_empty():
        return

    def faults(suspected: pl.DataFrame, problem: str, remedy: str) -> Iterator[Fault]:
        for name, accounts in _holders(suspected):
            yield Fault(f"Security {name}, held by {listed(accounts)}, {problem}.", value=name, remedy=remedy)

    ungrouped = securities.filter(group_of_each(securities, parameters[AssetGroups].groups, as_of.day) == ABSENT)
    remedy = "Correct its type, category or maturity, or the position; or add an asset group for it."
    yield from faults(_rows_in(rows, ungrouped), f"is in no asset group of {division}", remedy)

    if division != NSCC:
        bare = _rows_in(rows, securities.filter(~has_terms(securities))).join(ungrouped, on="security", how="anti")
        problem = "needs a duration or, unless it is a mortgage pool, a coupon and a maturity"
        yield from faults(_modelled(bare, book, as_of), problem, "Send its terms, or its holder's var, with this.")

    free = rows.filter((pl.col("contract_price").max() == 0).over(*PORTFOLIO, "security"))
    if free.height and parameters[Var].unpriced == AT_CONTRACT_PRICE:
        unpriced = free.join(book.latest("prices", as_of, free["security"].unique()), on="security", how="anti")
        yield from faults(unpriced, "has no price and a contract price of 0", "Send either with this.")

    with_types = rows.join(securities.select("security", "type"), on="security").with_columns(factor=1.0)
    vast = with_types.filter(_SIZE * pl.col("contract_price") * PER_UNIT >= _MOST_DOLLARS)
    yield from faults(vast, "has a value too large to be margined", "Check its quantity and contract price.")

    if division == NSCC and parameters[GapRisk].method == "look_through":
        yield from _circles(book, parameters, as_of, securities["security"])


def _rows_in(rows: pl.DataFrame, securities: pl.DataFrame) -> pl.DataFrame:
    return rows.join(securities, on="security", how="semi")


def _holders(rows: pl.DataFrame) -> list[tuple[str, list[str]]]:
    """Each security in which these rows net to a position, and the accounts that hold one."""
    net = rows.group_by(*PORTFOLIO, "security").agg(pl.col("quantity").sum().round(6)).filter(_SIZE > 0)
    return net.group_by("security").agg(pl.col("account").unique().sort()).sort("security").rows()


def _modelled(rows: pl.DataFrame, book: Book, as_of: AsOf) -> pl.DataFrame:
    """The rows of portfolios with no var this week. A desk that feeds its VaR may send it after the positions."""
    if rows.is_empty():
        return rows
    fed = book.between("var", AsOf(as_of.day - _A_WEEK), as_of)
    return rows.join(fed, on=PORTFOLIO, how="anti")


def _circles(book: Book, parameters: InForce, as_of: AsOf, held: pl.Series) -> Iterator[Fault]:
    # The latest baskets are those that the next run will read.
    reader = Reader(NSCC, max(as_of, AsOf(today())), CYCLE, parameters, calendars()[NSCC])
    market = funds(book.reference.securities, book.read(BASKETS, reader, held))
    try:
        market.refuse_circles(is_among(market.names["security"], held))
    except Refusal as refusal:
        yield from refusal.faults
