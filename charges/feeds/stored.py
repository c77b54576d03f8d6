"""The book in the store."""

import threading
from collections.abc import Collection
from functools import partial

from charges.engine.inputs import Reference
from charges.feeds.book import Book
from charges.feeds.definitions import REFERENCE
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.parts import Part
from margin_admin import files

_known: list[tuple[str, Part]] = []  # parts never change and are only added to, so each is read from the database once
_guard = threading.Lock()


def latest_delivery() -> tuple[int, dict[str, str]]:
    """Its place in the order of deliveries, and the files of the reference data that it left."""
    found = (
        Delivery.objects.filter(sequence__isnull=False)
        .order_by("-sequence")
        .values_list("sequence", "reference")
        .first()
    )
    return (found[0] or 0, found[1]) if found else (0, {})


def reference_of(digests: dict[str, str]) -> Reference:
    return Reference(
        *(files.get_frame(digests[feed.name]) if feed.name in digests else feed.empty for feed in REFERENCE)
    )


def withdrawn_parts() -> list[int]:
    withdrawn = Delivery.objects.filter(status=Delivery.Status.WITHDRAWN)
    return list(StoredPart.objects.filter(delivery__in=withdrawn).values_list("pk", flat=True))


def stored_parts() -> list[Part]:
    """Those that count."""
    withdrawn = set(withdrawn_parts())
    return [part for part in _every_part() if part.id not in withdrawn]


def _every_part() -> list[Part]:
    with _guard:
        last = _known[-1] if _known else None
        rows = list(StoredPart.objects.filter(pk__gte=last[1].id if last else 0))
        if last and rows and (_identity(rows[0]), rows[0].pk) == (last[0], last[1].id):
            rows = rows[1:]
        elif last:  # a transaction rolled back
            _known.clear()
            rows = list(StoredPart.objects.all())
        _known.extend((_identity(row), as_part(row)) for row in rows)
        return [part for _, part in _known]


def forget() -> None:
    with _guard:
        _known.clear()
    files.forget()


def _identity(row: StoredPart) -> str:
    return f"{row.delivery_id} {row.digest}"


def as_part(row: StoredPart) -> Part:
    return Part(
        row.feed, row.division, row.first, row.last, row.rows, row.roster, partial(files.get_frame, row.digest), row.pk
    )


def current_book() -> Book:
    parts = stored_parts()  # first, so that the reference data is never older than the rows that name it
    return Book(reference_of(latest_delivery()[1]), parts)


def book_of(reference: dict[str, str], ids: Collection[int], but: Collection[int] = ()) -> Book:
    """As it once stood, so with parts that have since been withdrawn."""
    left_out = set(but)
    return Book(reference_of(reference), [part for part in _every_part() if part.id in ids and part.id not in left_out])
