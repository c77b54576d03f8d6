"""A delivery read and checked as a whole, against the reference data. Nothing here stores anything."""

from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import polars as pl

from charges.engine.inputs import PORTFOLIO, SHARE_TYPES, Reference
from charges.engine.portfolios import KEPT_APART, misplaced
from charges.feeds import reference as reference_data
from charges.feeds.definitions import BACKTESTS, BASKETS, DATED, FEEDS, OBLIGATIONS, POSITIONS, PRICES, REPOS, VAR, Feed
from charges.feeds.keys import conflicts, repeats, unknown, with_defaults
from charges.feeds.reading import Rows, read
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.tables.faults import FILE, row_faults
from margin_admin.tables.grid import ROW
from margin_admin.tables.identifiers import respellings
from members.terms import GSD
from parameters.schedules.base import Declaration
from parameters.schedules.files import read_parameters
from parameters.schedules.names import misnamed
from parameters.schedules.timeline import Timeline

_WHOLE_BASKET = (0.5, 1.5)
_NEAR_WHOLE = (0.9, 1.1)
_DEAREST_BOND = 1000


@dataclass(frozen=True)
class Checked:
    reference: Reference  # with this delivery's changes
    changed: dict[str, pl.DataFrame]  # the reference rows that are new or different
    dated: dict[str, pl.DataFrame]
    parameters: Timeline | None
    files: list[tuple[str, str, int]]  # name, feed and rows
    notes: list[str]


def check(sources: list[Source], known: Reference = reference_data.NOTHING_KNOWN) -> Checked:
    tomls, tables = [s for s in sources if s.is_parameters], [s for s in sources if not s.is_parameters]
    if len(tomls) > 1:
        raise Refusal(f"A delivery takes one parameters file, not {listed(source.name for source in tomls)}.")
    files, unread, faults = _read(tables)
    parameters = None
    try:
        parameters = read_parameters(tomls[0].content, tomls[0].name) if tomls else None
    except Refusal as refusal:
        faults += refusal.faults
    reference, changed, clashes = reference_data.merged(known, files, unread)
    faults += clashes
    notes, dated = [note for rows in files for note in rows.notes], {}
    for feed in DATED:
        if own := [rows for rows in files if rows.feed is feed and rows.frame.height]:
            faults += _twins(feed, own)
            rows = _respelt(feed, with_defaults(feed, pl.concat([each.frame for each in own])), reference, notes)
            if feed.key and repeats(feed, rows):
                faults += conflicts(feed, rows)
                rows = rows.unique(feed.key, keep="first", maintain_order=True)
            faults += _faults(feed, rows, reference, unread)
            if feed is BASKETS and not any(each.faults for each in own):
                faults += _broken_baskets(rows)
            notes += _notes(feed, rows, reference)
            dated[feed.name] = rows.select(feed.names)
    if parameters and not tomls[0].content.strip():
        notes.append(f"{tomls[0].name} is empty, so the opening parameters hold.")
    if parameters and not unread:
        faults += _misnamed(parameters, tomls[0].name, reference)
    refuse_if(sorted(dict.fromkeys(faults), key=lambda fault: fault.file))
    listing = [(rows.file, rows.feed.name, rows.frame.height) for rows in files]
    return Checked(reference, changed, dated, parameters, listing, notes)


def _read(sources: list[Source]) -> tuple[list[Rows], set[str], list[Fault]]:
    """What could be read; the feeds of which a whole file could not; and the faults of both."""
    files, unread, faults = list[Rows](), set[str](), list[Fault]()
    with ThreadPoolExecutor(2) as pool:  # Polars parses one file while Python works through another
        readings = [pool.submit(read, source) for source in sources]
    for source, reading in zip(sources, readings, strict=True):
        try:
            files += reading.result()
        except Refusal as refusal:
            faults += refusal.faults
            unread |= {source.feed} if source.feed else set(FEEDS)
    return files, unread, faults + [fault for rows in files for fault in rows.faults]


def _misnamed(timeline: Timeline, file: str, reference: Reference) -> Iterable[Fault]:
    members, related = set(reference.members["member"]), set(reference.relationships.select(PORTFOLIO).iter_rows())
    for version in (version for version in timeline.versions if isinstance(version.values, Declaration)):
        accounts = reference.accounts.filter(pl.col("division") == version.division).select("account", apart=KEPT_APART)
        where = f"{version.division.lower()}.{version.values.key}"
        yield from (
            Fault(why, file, column=where) for why in misnamed(version, dict(accounts.iter_rows()), members, related)
        )


def _twins(feed: Feed, files: list[Rows]) -> Iterable[Fault]:
    for place, later in enumerate(files if not feed.key else []):
        for earlier in files[:place]:
            if earlier.frame.select(feed.names).equals(later.frame.select(feed.names)):
                yield Fault(
                    f"It has the same rows as {earlier.file}, and they would add up.", later.file, remedy="Keep one."
                )


def _respelt(feed: Feed, rows: pl.DataFrame, reference: Reference, notes: list[str]) -> pl.DataFrame:
    for column in sorted({"security", "etf"} & set(feed.names)):
        if spellings := respellings(rows[column], reference.securities["security"]):
            rows = rows.with_columns(pl.col(column).replace(spellings))
            notes.append(f"In {feed.name}, read {listed(f'{old} as {new}' for old, new in sorted(spellings.items()))}.")
    return rows


def _faults(feed: Feed, rows: pl.DataFrame, reference: Reference, unread: Collection[str]) -> list[Fault]:
    faults = []
    accounts, securities = reference.accounts, reference.securities
    if "account" in feed.names and "accounts" not in unread:
        faults += unknown(rows, "account", accounts["account"], "account")
    if feed.amount:
        rows = rows.filter(pl.col(feed.amount).ne_missing(0))
    if "participant" in feed.names and "relationships" not in unread:
        faults += _misplaced(feed, rows, reference)
    if feed is POSITIONS and "securities" not in unread:
        faults += unknown(rows, "security", securities["security"], "security")
    if feed in (REPOS, OBLIGATIONS):
        elsewhere = accounts.filter(pl.col("division") != GSD)["account"].implode()
        faults += row_faults(
            rows.filter(pl.col("account").is_in(elsewhere)),
            "account",
            f"{{}} is not at GSD, which alone has {feed.name}.",
        )
    if feed in (VAR, BACKTESTS):
        netted = accounts.filter((pl.col("type") == "agent_omnibus") & ~KEPT_APART)["account"].implode()
        named = rows.filter(pl.col("account").is_in(netted) & (pl.col("participant") != ""))
        faults += row_faults(
            named, "account", "{} nets its customers, so it is one portfolio.", "Leave the participant blank."
        )
    if feed in (PRICES, POSITIONS):
        price = "price" if feed is PRICES else "contract_price"
        bonds = securities.filter(~pl.col("type").is_in(SHARE_TYPES))["security"].implode()
        dear = rows.filter(pl.col(price) > _DEAREST_BOND).filter(pl.col("security").is_in(bonds))
        faults += row_faults(
            dear, price, "{} cannot be a bond's price per 100 par.", "Check its decimal mark and unit."
        )
    return faults


def _broken_baskets(rows: pl.DataFrame) -> list[Fault]:
    far = _basket_sums(rows).filter(~pl.col("weight").is_between(*_WHOLE_BASKET))
    problem = pl.format("The weights of {} on {} add up to {}, far from a whole.", "etf", "date", "weight")
    remedy = "Give each as a fraction (0.05 or 5%), and the whole basket."
    return row_faults(far.with_columns(problem=problem), "weight", "", remedy)


def _misplaced(feed: Feed, rows: pl.DataFrame, reference: Reference) -> list[Fault]:
    day = pl.col(feed.dated_by).cast(pl.Date).alias("date")
    holders = rows.select(feed.dated_by, *PORTFOLIO).unique().select(day, *PORTFOLIO).unique()
    wrong = misplaced(holders, reference, named=feed is not OBLIGATIONS)
    if wrong.is_empty():
        return []
    remedy = "Correct the row, or deliver the relationship."
    return row_faults(rows.with_columns(day).join(wrong, on=["date", *PORTFOLIO]), "participant", "", remedy)


def _basket_sums(rows: pl.DataFrame) -> pl.DataFrame:
    return (
        rows.group_by("date", "etf").agg(pl.col("weight").sum().round(6), pl.col(ROW, FILE).first()).sort("date", "etf")
    )


def _notes(feed: Feed, rows: pl.DataFrame, reference: Reference) -> list[str]:
    found: dict[str, pl.Series] = {}
    securities = reference.securities
    if feed is PRICES:
        names = rows["security"].unique()
        found["Prices of securities that are not listed yet, kept for when they are"] = names.filter(
            ~names.is_in(securities["security"].implode())
        )
        tips = securities.filter(pl.col("type") == "tips")["security"].implode()
        found["TIPS priced with no index ratio, which counts as 1"] = rows.filter(
            (pl.col("factor") == 1) & pl.col("security").is_in(tips)
        )["security"]
    if feed is BASKETS:
        sums = _basket_sums(rows)
        found["Baskets whose weights are over 10% from a whole, used as they are"] = sums.filter(
            ~pl.col("weight").is_between(*_NEAR_WHOLE)
        )["etf"]
        found["Baskets of funds that are not among the securities yet"] = sums.join(
            securities, left_on="etf", right_on="security", how="anti"
        )["etf"]
    return [f"{words}: {listed(names.unique().sort())}." for words, names in found.items() if len(names)]
