"""Members, accounts, relationships and securities: what a delivery makes of those already known."""

import datetime as dt
from collections.abc import Collection

import polars as pl

from charges.engine.inputs import PORTFOLIO, Reference
from charges.feeds.checks.keys import conflicts, unknown, with_defaults
from charges.feeds.definitions import REFERENCE, RELATIONSHIPS, SECURITIES, Feed
from charges.feeds.readers.files import Rows
from margin_admin.errors import Fault
from margin_admin.tables.cells.identifiers import respellings
from margin_admin.tables.faults import FILE, row_faults
from margin_admin.tables.formats.grid import ROW
from members.terms import ACCOUNT_TYPES_AT, PARTICIPANT_KINDS

NOTHING_KNOWN = Reference(*(feed.empty for feed in REFERENCE))


def merged(
    known: Reference, files: list[Rows], unread: Collection[str] = ()
) -> tuple[Reference, dict[str, pl.DataFrame], list[Fault]]:
    """The reference data afterwards; by feed, the rows that are new or changed; and the faults.

    A feed in `unread` had a file refused whole, so a name that it lacks is no fault.
    """
    after, changed, faults = {}, {}, []
    for feed in REFERENCE:
        stored: pl.DataFrame = getattr(known, feed.name)
        own = [rows for rows in files if rows.feed is feed]
        if not own:
            after[feed.name] = stored.with_columns(
                pl.lit(None, pl.UInt32).alias(ROW), pl.lit("Stored data").alias(FILE)
            )
            continue
        new, clashes = _combined(feed, own, stored)
        faults += clashes
        if feed is SECURITIES:
            names = pl.concat([new["security"], stored["security"]]).unique()
            new = new.with_columns(pl.col("maps_to").replace(respellings(new["maps_to"], names)))
        kept = _not_replaced(feed, stored, new).with_columns(pl.lit("Stored data").alias(FILE))
        after[feed.name] = pl.concat([new, kept], how="diagonal").sort(feed.key)
        changed[feed.name] = (
            new.join(stored, on=feed.names, how="anti", nulls_equal=True).select(feed.names).sort(feed.key)
        )
    if changed:
        faults += _faults(known, unread, **after)
    return Reference(*(after[feed.name].select(feed.names) for feed in REFERENCE)), changed, faults


def _combined(feed: Feed, files: list[Rows], stored: pl.DataFrame) -> tuple[pl.DataFrame, list[Fault]]:
    """One row a key. A column that no file states keeps its stored value, so a price list wipes no flags."""
    key = list(feed.key)
    frames = [with_defaults(feed, rows.frame).with_columns(pl.col(FILE).cast(pl.String)) for rows in files]
    if feed is SECURITIES:
        names = pl.concat([frame["security"] for frame in frames])
        others = stored["security"].filter(~stored["security"].is_in(names.implode()))
        frames = [frame.with_columns(pl.col("security").replace(respellings(names, others))) for frame in frames]
    if len({rows.stated for rows in files}) == 1 and stored.is_empty():
        rows = pl.concat(frames)
        return rows.unique(key, keep="first", maintain_order=True), conflicts(feed, rows)

    combined, faults = pl.concat(frames).unique(key, keep="first", maintain_order=True), []
    for name in (name for name in feed.names if name not in key):
        stating = [frame for frame, rows in zip(frames, files, strict=True) if name in rows.stated]
        faults += conflicts(feed, pl.concat(stating), [name]) if stating else []
        values = pl.concat([frame.select(*key, name) for frame in (*stating, stored, combined)]).unique(
            key, keep="first"
        )
        combined = combined.drop(name).join(values, on=key, how="left", nulls_equal=True, maintain_order="left")
    return combined, faults


def _not_replaced(feed: Feed, stored: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    if feed is not RELATIONSHIPS:
        return stored.join(new, on=feed.key, how="anti")
    # A period replaces any stored period that it overlaps, so its start can be corrected too.
    overlaps = (pl.col("start").fill_null(dt.date.min) <= pl.col("end_new").fill_null(dt.date.max)) & (
        pl.col("start_new").fill_null(dt.date.min) <= pl.col("end").fill_null(dt.date.max)
    )
    replaced = stored.join(new, on=PORTFOLIO, suffix="_new").filter(overlaps)
    return stored.join(replaced, on=feed.key, how="anti", nulls_equal=True)


def _faults(
    known: Reference,
    unread: Collection[str],
    members: pl.DataFrame,
    accounts: pl.DataFrame,
    relationships: pl.DataFrame,
    securities: pl.DataFrame,
) -> list[Fault]:
    kinds = members.select("member", "kind")
    allowed = [f"{division} {kind}" for division, types in ACCOUNT_TYPES_AT.items() for kind in types]
    omnibus = pl.col("type").is_in(list(PARTICIPANT_KINDS))
    related = relationships.join(accounts.select("account", "type"), on="account").join(
        kinds, left_on="participant", right_on="member"
    )
    # A Sponsored Member may also be an agent's customer, under the one code (SR-FICC-2026-003).
    is_allowed = (pl.col("kind") == "sponsored") | (
        (pl.col("kind") == "customer") & (pl.col("type") == "agent_omnibus")
    )
    moved = accounts.join(known.accounts.select("account", was="division"), on="account").filter(
        pl.col("was") != pl.col("division")
    )
    names = {"members": members["member"], "accounts": accounts["account"], "securities": securities["security"]}
    links = (
        (accounts, "member", "members"),
        (relationships, "account", "accounts"),
        (relationships, "participant", "members"),
        (securities, "maps_to", "securities"),
        (securities, "issuer", "members"),
    )
    return [
        *(
            fault
            for rows, column, feed in links
            if feed not in unread
            for fault in unknown(rows, column, names[feed], names[feed].name)
        ),
        *row_faults(
            accounts.join(kinds, on="member").filter(pl.col("kind") != "direct"),
            "member",
            "{} holds an account, so it must be a direct member.",
        ),
        *row_faults(
            accounts.filter(~pl.format("{} {}", "division", "type").is_in(allowed)),
            "type",
            "Its division has no accounts of type {}.",
            "; ".join(f"{division} has {', '.join(types)}" for division, types in ACCOUNT_TYPES_AT.items()) + ".",
        ),
        *row_faults(
            accounts.filter(pl.col("segregated") & ~omnibus),
            "account",
            "{} is not an omnibus account, so it cannot be segregated.",
        ),
        *row_faults(moved, "account", "Account {} cannot move to another division.", "Open a new account there."),
        *row_faults(related.filter(~omnibus), "account", "{} is not an omnibus account, so it has no participants."),
        *row_faults(
            related.filter(omnibus, ~is_allowed),
            "participant",
            "{} is the wrong kind of member for this account.",
            "A sponsored account takes sponsored members, and an agent account those or customers.",
        ),
        *row_faults(accounts.filter(pl.col("end") < pl.col("start")), "end", "{} is before the start."),
        *row_faults(relationships.filter(pl.col("end") < pl.col("start")), "end", "{} is before the start."),
    ]
