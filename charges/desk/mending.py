"""Making damaged stored files again. A file is named by its hash, so nothing but the very same bytes can mend it."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import polars as pl
from django.db.models import QuerySet, TextField
from django.db.models.functions import Cast

from charges.engine.run import compute
from charges.feeds.checking import check
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.sources import Source
from charges.feeds.store.book import book_of, latest_delivery
from charges.feeds.store.changes import Examined, examine
from charges.feeds.store.layouts import as_first_read
from charges.feeds.store.originals import packed
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest
from margin_admin.errors import Refusal
from margin_admin.governance.models import AuditEvent
from margin_admin.storage import files
from margin_admin.storage.file_references import named_by, named_by_records
from parameters import versions

_NEWEST = 3  # of each feed's parts, and of the runs


def in_daily_use(alerted: list[str]) -> set[str]:
    """Returns the newest files of the book and of the runs, and any older part of the book that has an alert."""
    found = set(latest_delivery()[1].values())
    for feed in FEEDS:
        newest = StoredPart.counting().filter(feed=feed).order_by("-last")[:_NEWEST]
        found.update(newest.values_list("digest", flat=True))
    found.update(named_by(Run.objects.exclude(manifest="").order_by("-pk")[:_NEWEST]))
    if alerted:
        found.update(StoredPart.counting().filter(digest__in=alerted).values_list("digest", flat=True))
    return found


def every_file() -> dict[str, str]:
    """Returns the digest of every file that the store should have, with a record that needs it."""
    owners = named_by_records()
    for key, digest in Run.objects.exclude(manifest="").values_list("pk", "manifest").iterator():
        with suppress(files.Damaged):  # the manifest itself is among them
            owners |= dict.fromkeys(read_manifest(digest).state.values(), f"run {key}")
    return owners


def from_files_sent(sources: list[Source]) -> list[str]:
    """Mends the deliveries in which these very files came before. Returns the digests of what it mended."""
    sent = {files.digest_of(content): content for content in map(packed, sources)}
    keys: set[int] = set()
    for digest in sent:
        # The first stored its rows, and the last has the newest reference data.
        if having := list(_deliveries_naming(digest, "files").values_list("pk", flat=True)):
            keys |= {having[0], having[-1]}
    needed = named_by(Delivery.objects.filter(pk__in=keys)) | named_by(StoredPart.objects.filter(delivery__in=keys))
    damaged = {damage.digest for damage in files.damage_in(needed)}
    copied = [files.put(content) for digest, content in sent.items() if digest in damaged]
    return copied + from_originals(damaged.difference(copied))


def from_originals(damaged: Collection[str]) -> list[str]:
    """Makes files of the book again from their deliveries' stored originals. Returns the digests of those it could."""
    keys: set[int] = set()
    for digest in damaged:
        keys.update(StoredPart.objects.filter(digest=digest).values_list("delivery", flat=True))
        keys.update(_deliveries_naming(digest, "reference").values_list("pk", flat=True)[:1])
    mended: list[str] = []
    for delivery in Delivery.objects.filter(pk__in=keys).order_by("sequence"):  # each is read against those before it
        with suppress(files.Damaged, Refusal):
            mended += [digest for frame in _frames_of(delivery) if (digest := files.mend_frame(frame, damaged))]
    return list(dict.fromkeys(mended))


def from_manifests(damaged: Collection[str]) -> list[str]:
    """Makes runs' results again by computing them. Returns the digests of those that it could."""
    mended: list[str] = []
    for run in Run.objects.exclude(manifest="").order_by("pk").iterator():
        if set(run.tables.values()).isdisjoint(damaged):
            continue
        with suppress(files.Damaged, Refusal):
            manifest = read_manifest(run.manifest)
            again = compute(manifest.inputs(run, manifest.book()), manifest.recalled())
            mended += [digest for frame in again.tables.values() if (digest := files.mend_frame(frame, damaged))]
    return list(dict.fromkeys(mended))


def _deliveries_naming(digest: str, field: str) -> QuerySet[Delivery]:
    stored = Delivery.objects.exclude(sequence=None).order_by("sequence")
    return stored.alias(text=Cast(field, TextField())).filter(text__contains=digest)


def _frames_of(delivery: Delivery) -> Iterator[pl.DataFrame]:
    """Yields what the delivery stored in each of its files."""
    examined = _examined_again(delivery)
    for name in examined.changed:
        yield getattr(examined.checked.reference, name)
    made = {(part.feed, part.division, part.first, part.last): part for part in examined.parts}
    by_file: dict[str, list[pl.DataFrame]] = {}
    for row in delivery.parts.order_by("offset"):
        if part := made.get((row.feed, row.division, row.first, row.last)):
            by_file.setdefault(row.digest, []).append(part.load())
    yield from map(pl.concat, by_file.values())


def _examined_again(delivery: Delivery) -> Examined:
    """Examines a delivery's files against the book as it stood just before it."""
    previous = Delivery.objects.filter(sequence__lt=delivery.sequence).order_by("-sequence").first()
    first_part = delivery.parts.values_list("pk", flat=True).first() or 0
    book = book_of(previous.reference if previous else {}, range(first_part), _withdrawn_before(delivery))
    names = [name for name, feed, _ in delivery.contents if feed in FEEDS]
    tables = [file for file in delivery.files if any(name.startswith(file["name"]) for name in names)]
    sources, answers = as_first_read(delivery, tables)
    return examine(sources, book, check(sources, book.reference, stored=versions.timeline, remembered=answers))


def _withdrawn_before(delivery: Delivery) -> list[int]:
    """Returns the ids of the parts that no longer counted when the delivery was stored."""
    events = AuditEvent.objects.filter(subject_type="feeds.delivery")
    stored = events.filter(action="delivery.stored", subject_id=str(delivery.pk)).values("sequence")[:1]
    withdrawn = events.filter(action="delivery.withdrawn", sequence__lt=stored).values_list("subject_id", flat=True)
    return list(StoredPart.objects.filter(delivery__in=list(withdrawn)).values_list("pk", flat=True))
