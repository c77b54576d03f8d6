"""Members, accounts, relationships and securities: what a delivery makes of those already known."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence

import polars as pl

from charges.engine.inputs import PORTFOLIO, Reference
from charges.feeds.checks.keys import conflicts, unknown_names, with_defaults
from charges.feeds.definitions import REFERENCE, RELATIONSHIPS, SECURITIES, Feed
from charges.feeds.readers.files import Rows
from charges.feeds.sources import Period
from margin_admin.errors import Fault
from margin_admin.tables.cells.identifiers import respellings
from margin_admin.tables.faults import FILE, row_faults
from margin_admin.tables.formats.grid import ROW
from members.terms import ACCOUNT_TYPES_AT, PARTICIPANT_KINDS

NOTHING_KNOWN = Reference(*(feed.empty for feed in REFERENCE))
_LINKS = (  # a feed and its column, and the feed and column that it must be found in
    ("accounts", "member", "members", "member"),
    ("relationships", "account", "accounts", "account"),
    ("relationships", "participant", "members", "member"),
    ("securities", "maps_to", "securities", "security"),
    ("securities", "issuer", "members", "member"),
)


def merge_reference(
    known: Reference, files: list[Rows], unread: Collection[str] = (), edited: Sequence[Period] = ()
) -> tuple[Reference, dict[str, pl.DataFrame], list[Fault]]:
    """Returns the reference data afterwards; by feed, the rows that are new or changed; and the faults.

    A feed in `unread` had a file refused whole, so a name that it lacks is no fault. The `edited` relationships give
    way to the files' rows.
    """
    after = {}
    changed = {}
    faults = []
    for feed in REFERENCE:
        stored: pl.DataFrame = getattr(known, feed.name)
        own = [rows for rows in files if rows.feed is feed]
        if not own:
            no_row = pl.lit(None, pl.UInt32).alias(ROW)
            after[feed.name] = stored.with_columns(no_row, pl.lit("Stored data").alias(FILE))
            continue
        new, clashes = _combined(feed, own, stored)
        faults += clashes
        if feed is RELATIONSHIPS and edited:
            stored, missing = _without_edited(stored, edited, new)
            faults += missing
        if feed is SECURITIES:
            names = pl.concat([new["security"], stored["security"]]).unique()
            new = new.with_columns(pl.col("maps_to").replace(respellings(new["maps_to"], names)))
        kept = _not_replaced(feed, stored, new).with_columns(pl.lit("Stored data").alias(FILE))
        after[feed.name] = pl.concat([new, kept], how="diagonal").sort(feed.key)
        different = new.join(stored, on=feed.names, how="anti", nulls_equal=True)
        changed[feed.name] = different.select(feed.names).sort(feed.key)
    if changed:
        faults += _broken_links(after, unread)
        faults += _broken_rules(known, after)
    return Reference(*(after[feed.name].select(feed.names) for feed in REFERENCE)), changed, faults


def _combined(feed: Feed, files: list[Rows], stored: pl.DataFrame) -> tuple[pl.DataFrame, list[Fault]]:
    """Returns one row a key, and any conflicts. A column that no file states keeps its stored value."""
    key = list(feed.key)
    frames = [with_defaults(feed, rows.frame).with_columns(pl.col(FILE).cast(pl.String)) for rows in files]
    if feed is SECURITIES:
        names = pl.concat([frame["security"] for frame in frames])
        others = stored["security"].filter(~stored["security"].is_in(names.implode()))
        frames = [frame.with_columns(pl.col("security").replace(respellings(names, others))) for frame in frames]
    if len({rows.stated for rows in files}) == 1 and stored.is_empty():
        rows = pl.concat(frames)
        return rows.unique(key, keep="first", maintain_order=True), conflicts(feed, rows)

    combined = pl.concat(frames).unique(key, keep="first", maintain_order=True)
    faults = []
    for name in (name for name in feed.names if name not in key):
        stating = [frame for frame, rows in zip(frames, files, strict=True) if name in rows.stated]
        faults += conflicts(feed, pl.concat(stating), [name]) if stating else []
        candidates = pl.concat([frame.select(*key, name) for frame in (*stating, stored, combined)])
        values = candidates.unique(key, keep="first")
        combined = combined.drop(name).join(values, on=key, how="left", nulls_equal=True, maintain_order="left")
    return combined, faults


def periods_of(relationships: pl.DataFrame) -> list[tuple[str, ...]]:
    """Returns what names each of these relationships."""
    return list(relationships.select(*PORTFOLIO, pl.col("start").cast(pl.String).fill_null("")).iter_rows())


def _without_edited(
    stored: pl.DataFrame, edited: Sequence[Period], new: pl.DataFrame
) -> tuple[pl.DataFrame, list[Fault]]:
    """Returns the stored relationships less those that an edit moves, and a fault for each that is no longer stored."""
    periods = periods_of(stored)
    moved = {tuple(period) for period in edited} - set(periods_of(new))
    faults = [
        Fault(f"The period of {participant} in {account} that was edited has since been changed. Edit it again.")
        for account, participant, _ in sorted(moved - set(periods))
    ]
    if moved:  # so that a row counts as changed even if it equals another stored period, with which it then merges
        moved |= set(periods_of(new))
    return stored.filter(pl.Series([period not in moved for period in periods], dtype=pl.Boolean)), faults


def _not_replaced(feed: Feed, stored: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    if feed is not RELATIONSHIPS:
        return stored.join(new, on=feed.key, how="anti")
    # A period replaces any stored period that it overlaps, so its start can be corrected too.
    starts_by_its_end = pl.col("start").fill_null(dt.date.min) <= pl.col("end_new").fill_null(dt.date.max)
    ends_from_its_start = pl.col("start_new").fill_null(dt.date.min) <= pl.col("end").fill_null(dt.date.max)
    replaced = stored.join(new, on=PORTFOLIO, suffix="_new").filter(starts_by_its_end, ends_from_its_start)
    return stored.join(replaced, on=feed.key, how="anti", nulls_equal=True)


def _broken_links(after: dict[str, pl.DataFrame], unread: Collection[str]) -> Iterator[Fault]:
    for feed, column, target, what in _LINKS:
        if target not in unread:
            yield from unknown_names(after[feed], column, after[target][what], what)


def _broken_rules(known: Reference, after: dict[str, pl.DataFrame]) -> Iterator[Fault]:
    """Yields a fault for each account or relationship that the rules of membership do not allow."""
    accounts = after["accounts"]
    kinds = after["members"].select("member", "kind")
    omnibus = pl.col("type").is_in(list(PARTICIPANT_KINDS))

    indirect = accounts.join(kinds, on="member").filter(pl.col("kind") != "direct")
    yield from row_faults(indirect, "member", "{} holds an account, so it must be a direct member.")

    allowed = [f"{division} {kind}" for division, types in ACCOUNT_TYPES_AT.items() for kind in types]
    mistyped = accounts.filter(~pl.format("{} {}", "division", "type").is_in(allowed))
    remedy = "; ".join(f"{division} has {', '.join(types)}" for division, types in ACCOUNT_TYPES_AT.items()) + "."
    yield from row_faults(mistyped, "type", "Its division has no accounts of type {}.", remedy)

    segregated = accounts.filter(pl.col("segregated") & ~omnibus)
    yield from row_faults(segregated, "account", "{} is not an omnibus account, so it cannot be segregated.")

    both = accounts.join(known.accounts.select("account", was="division"), on="account")
    moved = both.filter(pl.col("was") != pl.col("division"))
    yield from row_faults(moved, "account", "Account {} cannot move to another division.", "Open a new account there.")

    related = after["relationships"].join(accounts.select("account", "type"), on="account")
    related = related.join(kinds, left_on="participant", right_on="member")
    yield from row_faults(
        related.filter(~omnibus), "account", "{} is not an omnibus account, so it has no participants."
    )

    # A Sponsored Member may also be an agent's customer, under the one code (SR-FICC-2026-003).
    is_an_agents_customer = (pl.col("kind") == "customer") & (pl.col("type") == "agent_omnibus")
    wrong_kind = related.filter(omnibus, pl.col("kind") != "sponsored", ~is_an_agents_customer)
    remedy = "A sponsored account takes sponsored members, and an agent account those or customers."
    yield from row_faults(wrong_kind, "participant", "{} is the wrong kind of member for this account.", remedy)

    for periods in (accounts, after["relationships"]):
        yield from row_faults(periods.filter(pl.col("end") < pl.col("start")), "end", "{} is before the start.")
