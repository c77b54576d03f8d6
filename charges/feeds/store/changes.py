"""A checked delivery held against the stored book: what is new in it, and which runs that bears on."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from charges.engine.inputs import Reference
from charges.feeds.book import Book
from charges.feeds.checking import Checked, check
from charges.feeds.checks.dividends import dividends_over_the_price
from charges.feeds.checks.scenarios import spelt_as_stored
from charges.feeds.checks.snapshots import size_warnings
from charges.feeds.columns.questions import Remembered
from charges.feeds.definitions import CONTROLS, FEEDS, Feed
from charges.feeds.feed import EVER
from charges.feeds.parts import Part, parts_of, span_of
from charges.feeds.proof.proved import proves_more
from charges.feeds.selection.snapshots import Piece, named_by
from charges.feeds.sources import Source
from margin_admin.clock import today
from margin_admin.errors import listed, refuse_if
from members.terms import DIVISIONS
from parameters import versions
from parameters.schedules.rules.liquidity import AssetGroups
from parameters.schedules.rules.var import AT_CONTRACT_PRICE, Var


@dataclass(frozen=True)
class Examined:
    """A checked delivery, with what it would change in the book."""

    checked: Checked
    book: Book  # as it was before
    parts: list[Part]  # only what is new or different
    notes: list[str]
    after: Book  # as it would be

    @cached_property
    def changed(self) -> dict[str, pl.DataFrame]:
        return {name: rows for name, rows in self.checked.changed.items() if rows.height}

    @cached_property
    def replaced(self) -> dict[str, pl.DataFrame]:
        """By feed, the stored dated rows that it would replace, where there are any."""
        found = {}
        for name, feed in FEEDS.items():
            if parts := [part for part in self.parts if part.feed == name]:
                found[name] = _replaced_by(feed, parts, self.book)
        return {name: rows for name, rows in found.items() if rows.height}

    def understood(self) -> str:
        """Returns a hash of its rows and of all that they replace, so that it replaces only what its preview showed."""
        whole = hashlib.sha256(self.digest_with_reference().encode())
        for name, rows in self.replaced.items():
            whole.update(f"{name}\n{rows.sort(pl.all()).write_csv()}".encode())
        return whole.hexdigest()

    def is_as_previewed(self, understood: str) -> bool:
        """Tells whether it is what a preview with that hash showed. Those of 0.2.0 and 0.1.0 recorded less."""
        return understood in (self.understood(), self.digest_with_reference(), self.digest_of_its_rows())

    def digest_with_reference(self) -> str:
        """Returns a hash of its rows and of the reference records that they replace."""
        whole = hashlib.sha256(self.digest_of_its_rows().encode())
        for name, rows in self.changed.items():
            replaced = getattr(self.book.reference, name).join(rows, on=FEEDS[name].key, how="semi", nulls_equal=True)
            whole.update(replaced.sort(FEEDS[name].key).write_csv().encode())
        return whole.hexdigest()

    def digest_of_its_rows(self) -> str:
        """Returns a hash of its parameters, its changed reference rows and its dated rows."""
        whole = hashlib.sha256(repr(self.checked.parameters and self.checked.parameters.versions).encode())
        for name, rows in (self.changed | self.checked.dated).items():
            # A preview made under 0.1.0 had no later column.
            unused = [column for column in FEEDS[name].later_columns if rows[column].is_null().all()]
            written = rows.drop(unused)
            if lasting := FEEDS[name].lasting:  # and one made under 0.2.0 had 1 for a blank factor
                written = written.with_columns(pl.col(lasting).fill_null(1.0))
            whole.update(f"{name}\n{written.write_csv()}".encode())
        return whole.hexdigest()


def examine(
    sources: list[Source],
    book: Book,
    checked: Checked | None = None,
    remembered: Remembered | None = None,
    is_bank_only: bool = False,
) -> Examined:
    """Finds what these files would change in the book. Pass `checked` if they have been checked already."""
    if checked is None:
        checked = check(sources, book.reference, today(), versions.timeline, remembered, is_bank_only)
    dated = dict(checked.dated)
    controls = dated.pop(CONTROLS.name, None)
    if "scenarios" in dated:
        dated["scenarios"] = spelt_as_stored(dated["scenarios"], book.between("scenarios", EVER, EVER))
    for name, rows in dated.items():
        if not FEEDS[name].amount:  # a snapshot is compared below
            dated[name] = _new_or_changed(FEEDS[name], rows, book)
    parts = [part for part in parts_of(dated, checked.reference.accounts) if not _is_stored_snapshot(part, book)]
    parts = [replace(part, id=number) for number, part in enumerate(parts, book.last_id + 1)]
    after = book.with_parts(parts, checked.reference)
    if controls is not None:
        parts += _new_controls(controls, after)
        after = book.with_parts(parts, checked.reference)
    refuse_if(dividends_over_the_price(checked.origins, after))
    notes = checked.notes + size_warnings(parts, after) + _notes_on_unpriced(parts, after)
    return Examined(checked, book, parts, notes, after)


def _replaced_by(feed: Feed, parts: list[Part], book: Book) -> pl.DataFrame:
    """Returns the stored rows that these new parts of one feed would replace."""
    if feed.amount:
        pieces = [piece for part in parts for piece in _stored_for(part, book)]
        return pl.concat([piece.load() for piece in pieces]) if pieces else feed.empty
    stored = book.between(feed.name, min(part.first for part in parts), max(part.last for part in parts))
    if stored.is_empty():
        return stored
    new = pl.concat([part.load().select(feed.scope) for part in parts])
    return stored.join(new, on=feed.scope, how="semi", nulls_equal=True)


def _stored_for(part: Part, book: Book) -> list[Piece]:
    """Returns what is stored of a snapshot, for the portfolios that this part of it names."""
    return named_by(part, book.sent_for(part.feed, part.division, part.first), book.reference)


def _new_controls(controls: pl.DataFrame, book: Book) -> list[Part]:
    """Returns a part of the controls that add something to a book that already has their delivery's rows."""
    # An equal control may be stored, and yet have come with rows that have since been replaced.
    is_wanted = pl.Series([proves_more(book, control) for control in controls.iter_rows(named=True)])
    of_no_rows = _new_or_changed(CONTROLS, controls, book).filter(pl.col("rows") == 0)
    new = pl.concat([controls.filter(is_wanted), of_no_rows])
    return [replace(part, id=book.last_id + 1) for part in parts_of({CONTROLS.name: new}, book.reference.accounts)]


def _new_or_changed(feed: Feed, rows: pl.DataFrame, book: Book) -> pl.DataFrame:
    """Returns the rows that are not stored just so already, so that a history sent every day marks no old run."""
    stored = book.between(feed.name, *span_of(feed, rows))
    if stored.is_empty():
        return rows
    same = _checksums(feed, _blanks_as_stored(feed, rows, stored)).join(
        _checksums(feed, stored), on=[*feed.scope, "hash", "len"]
    )
    return rows.join(same, on=feed.scope, how="anti", maintain_order="left")


def _blanks_as_stored(feed: Feed, rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows with each blank of the lasting column as it is stored, since a blank changes nothing."""
    if not feed.lasting:
        return rows
    both = rows.join(stored.select(*feed.key, was=feed.lasting), on=feed.key, how="left")
    return both.with_columns(pl.col(feed.lasting).fill_null(pl.col("was"))).drop("was")


def _checksums(feed: Feed, rows: pl.DataFrame) -> pl.DataFrame:
    """Returns a hash and a count for each group of rows that a delivery replaces whole."""
    hashed = rows.select(*feed.scope, hash=rows.hash_rows() // 2**24)  # shortened, so that the sum does not overflow
    return hashed.group_by(feed.scope).agg(pl.col("hash").sum(), pl.len())


def _is_stored_snapshot(part: Part, book: Book) -> bool:
    """Tells whether this is part of a snapshot, and the portfolios that it names already have just these rows."""
    if not part.division:
        return False
    stored = _stored_for(part, book)
    if not stored:
        return False
    hashes = pl.concat([piece.load().hash_rows() for piece in stored])
    return part.load().hash_rows().sort().equals(hashes.sort())


def _notes_on_unpriced(parts: list[Part], book: Book) -> list[str]:
    notes = []
    snapshots = [part for part in parts if part.feed == "positions"]
    for part in snapshots:
        held = part.load().filter(pl.col("quantity") != 0)["security"].unique()
        missing = held.filter(~held.is_in(book.latest("prices", part.first, held)["security"].implode()))
        if len(missing) and versions.timeline().on(part.division, part.first.day)[Var].unpriced != AT_CONTRACT_PRICE:
            notes.append(
                f"The {part.division} run of {part.first.label} will be refused until "
                f"these have a price: {listed(missing.sort())}."
            )
    return notes[:10]


def _divisions_affected_by(part: Part, reference: Reference) -> list[str]:
    feed = FEEDS[part.feed]
    reading = {division for division, _ in feed.read_by}
    if feed.pays_calls or not reading:
        return []
    rows = part.load()
    if "account" in feed.names:
        reading &= set(reference.accounts.filter(pl.col("account").is_in(rows["account"].implode()))["division"])
    elif feed.subject == "security":
        reading &= set(divisions_of(rows["security"], reference))
    elif "asset_group" in feed.names:
        codes = set(rows["asset_group"])
        reading &= {division for division, group in _asset_groups() if group["code"] in codes}
    return [division for division in DIVISIONS if division in reading]


def divisions_affected(parts: Sequence[Part], reference: Reference) -> list[list[str]]:
    """Returns, for each part, the divisions whose charges it can change."""
    # Prices of the same securities have one answer, and a history has thousands of such parts.
    keys = [part.roster if part.feed == "prices" else part for part in parts]
    found: dict[object, list[str]] = {}
    for key, part in zip(keys, parts, strict=True):
        if key not in found:
            found[key] = _divisions_affected_by(part, reference)
    return [found[key] for key in keys]


def _asset_groups() -> list[tuple[str, dict[str, Any]]]:
    standing = versions.standing(schedule=AssetGroups.key)
    return [(stored.division, group) for stored in standing for group in stored.values["groups"]]


def divisions_of(securities: pl.Series, reference: Reference) -> list[str]:
    """Returns the divisions that can hold any of these securities: those with an asset group for its type."""
    types = set(reference.securities.filter(pl.col("security").is_in(securities.unique().implode()))["type"])
    margined = {(division, group["type"]) for division, group in _asset_groups()}
    return [division for division in DIVISIONS if any((division, kind) in margined for kind in types)]
