"""A delivery read and checked as a whole, against the reference data. Nothing here stores anything."""

import datetime as dt
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import polars as pl

from charges.engine.arrays import filled, kept
from charges.engine.inputs import PORTFOLIO, Reference
from charges.engine.portfolio.grouping import KEPT_APART, misplaced
from charges.feeds.checks import reference as checks_reference
from charges.feeds.checks.keys import conflicts, repeats, unknown, with_defaults, with_each_others_tenors
from charges.feeds.definitions import DATED, FEEDS, Feed
from charges.feeds.feed import Delivered
from charges.feeds.readers.files import Rows, read
from charges.feeds.readers.security_names import as_listed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.tables.faults import row_faults
from parameters.schedules.base import Declaration
from parameters.schedules.files import opening, read_parameters
from parameters.schedules.fixed_by_rule import departures
from parameters.schedules.names import misnamed
from parameters.schedules.timeline import Timeline


@dataclass(frozen=True)
class Checked:
    reference: Reference  # with this delivery's changes
    changed: dict[str, pl.DataFrame]  # the reference rows that are new or different
    dated: dict[str, pl.DataFrame]
    parameters: Timeline | None
    files: list[tuple[str, str, int]]  # name, feed and rows
    notes: list[str]
    origins: dict[str, pl.DataFrame] = field(default_factory=dict)  # the dated rows, with their files and rows


def check(
    sources: list[Source],
    known: Reference = checks_reference.NOTHING_KNOWN,
    today: dt.date | None = None,
    stored: Callable[[], Timeline] = opening,
) -> Checked:
    """Reads the files and checks them together, or raises a `Refusal` with all their faults.

    A store gives `today`, and so refuses what has not happened yet. `stored` gives the parameters for files
    that bring none.
    """
    tomls = [source for source in sources if source.is_parameters]
    tables = [source for source in sources if not source.is_parameters]
    if len(tomls) > 1:
        raise Refusal(f"A delivery takes one parameters file, not {listed(source.name for source in tomls)}.")
    files, unread, faults = _read(tables)
    parameters = None
    try:
        parameters = read_parameters(tomls[0].content, tomls[0].name, tomls[0].hints.edition) if tomls else None
    except Refusal as refusal:
        faults += refusal.faults
    reference, changed, clashes = checks_reference.merged(known, files, unread)
    faults += clashes
    notes = [note for rows in files for note in rows.notes]
    origins = {}
    for feed in DATED:
        if own := [rows for rows in files if rows.feed is feed and rows.frame.height]:
            faults += [*_twins(feed, own), *_bad_guesses(own, reference)]
            rows = _respelt(feed, with_defaults(feed, pl.concat([each.frame for each in own])), reference, notes)
            if feed.any_of and len(own) > 1:
                rows = with_each_others_tenors(feed, rows)
            if feed.key and repeats(feed, rows):
                faults += conflicts(feed, rows)
                rows = rows.unique(feed.key, keep="first", maintain_order=True)
            is_clean = not any(each.faults for each in own)
            delivered = Delivered(feed, rows, reference, unread, is_clean, lambda: parameters or stored())
            faults += _faults(delivered) + _ahead(feed, rows, today)
            notes += [note for find in feed.notes for note in find(delivered)]
            origins[feed.name] = rows
    dated = {name: rows.select(FEEDS[name].names) for name, rows in origins.items()}
    if parameters:
        notes += _notes_on_parameters(parameters, tomls[0])
        if not unread:
            faults += _misnamed(parameters, tomls[0].name, reference)
    refuse_if(sorted(dict.fromkeys(faults), key=lambda fault: fault.file))
    listing = [(rows.file, rows.feed.name, rows.frame.height) for rows in files]
    return Checked(reference, changed, dated, parameters, listing, notes, origins)


def _read(sources: list[Source]) -> tuple[list[Rows], set[str], list[Fault]]:
    """What could be read; the feeds of which a whole file could not; and the faults of both."""
    files, unread, faults = list[Rows](), set[str](), list[Fault]()
    with ThreadPoolExecutor(2) as pool:  # Polars parses one file while Python works through another
        largest_first = sorted(range(len(sources)), key=lambda place: -len(sources[place].content))
        readings = {place: pool.submit(read, sources[place]) for place in largest_first}
    for place, source in enumerate(sources):
        try:
            files += readings[place].result()
        except Refusal as refusal:
            faults += refusal.faults
            unread |= {source.feed} if source.feed else set(FEEDS)
    return files, unread, faults + [fault for rows in files for fault in rows.faults]


def _notes_on_parameters(timeline: Timeline, source: Source) -> list[str]:
    notes = []
    if not source.content.strip():
        notes.append(f"{source.name} is empty, so it changes no parameter.")
    found = dict.fromkeys(each for version in timeline.versions for each in departures(version))
    return notes + [f"{source.name}: {each}" for each in found]


def _misnamed(timeline: Timeline, file: str, reference: Reference) -> Iterable[Fault]:
    members, related = set(reference.members["member"]), set(reference.relationships.select(PORTFOLIO).iter_rows())
    segregated = set(reference.accounts.filter("segregated")["account"])
    for version in (version for version in timeline.versions if isinstance(version.values, Declaration)):
        accounts = reference.accounts.filter(pl.col("division") == version.division).select("account", apart=KEPT_APART)
        where = f"{version.division.lower()}.{version.values.key}"
        yield from (
            Fault(why, file, column=where)
            for why in misnamed(version, dict(accounts.iter_rows()), members, related, segregated)
        )


def _twins(feed: Feed, files: list[Rows]) -> Iterable[Fault]:
    for place, later in enumerate(files if not feed.key else []):
        for earlier in files[:place]:
            if earlier.frame.select(feed.names).equals(later.frame.select(feed.names)):
                yield Fault(
                    f"It has the same rows as {earlier.file}, and they would add up.", later.file, remedy="Keep one."
                )


def _bad_guesses(files: list[Rows], reference: Reference) -> Iterable[Fault]:
    known = reference.securities["security"]
    for rows in (rows for rows in files if rows.is_guessed):
        names = rows.frame["security"].unique().drop_nulls().sort()
        if names.replace(as_listed(names, known)).is_in(known.implode()).sum() < len(names) / 2:
            problem = (
                f"Nothing says that it holds prices, and its columns are not listed securities: {listed(names, 4)}."
            )
            yield Fault(problem, rows.file, remedy="If it does, start its name with prices, or give --feed prices.")


def _respelt(feed: Feed, rows: pl.DataFrame, reference: Reference, notes: list[str]) -> pl.DataFrame:
    for column in sorted({"security", "etf"} & set(feed.names)):
        if spellings := as_listed(rows[column], reference.securities["security"]):
            rows = rows.with_columns(pl.col(column).replace(spellings))
            notes.append(f"In {feed.name}, read {listed(f'{old} as {new}' for old, new in sorted(spellings.items()))}.")
    return rows


def _faults(delivered: Delivered) -> list[Fault]:
    feed = delivered.feed
    faults = []
    if "account" in feed.names and "accounts" not in delivered.unread:
        faults += unknown(delivered.rows, "account", delivered.reference.accounts["account"], "account")
    if feed.amount:  # a row of 0 only says that the snapshot is empty
        delivered = replace(delivered, rows=kept(delivered.rows, filled(delivered.rows[feed.amount] != 0, True)))
    if "participant" in feed.names and "relationships" not in delivered.unread:
        faults += _misplaced(feed, delivered.rows, delivered.reference)
    return faults + [fault for find in feed.checks for fault in find(delivered)]


def _ahead(feed: Feed, rows: pl.DataFrame, today: dt.date | None) -> list[Fault]:
    if not today or not feed.never_ahead:
        return []
    day = pl.col(feed.dated_by).cast(pl.Date)
    ahead = rows.filter(day > today).with_columns(day)
    return row_faults(
        ahead, feed.dated_by, f"{{}} is after today, {today}.", "Correct the date, or send it on that day."
    )


def _misplaced(feed: Feed, rows: pl.DataFrame, reference: Reference) -> list[Fault]:
    day = pl.col(feed.dated_by).cast(pl.Date).alias("date")
    holders = rows.select(day, *PORTFOLIO).unique()
    wrong = misplaced(holders, reference, named=feed.needs_participant)
    if wrong.is_empty():
        return []
    remedy = "Correct the row, or deliver the relationship."
    return row_faults(rows.with_columns(day).join(wrong, on=["date", *PORTFOLIO]), "participant", "", remedy)
