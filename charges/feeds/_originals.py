"""A delivery's files as they came."""

import gzip
from dataclasses import asdict
from typing import Any

from charges.feeds.sources import Hints, Source
from margin_admin import files
from margin_admin.clock import AsOf


def keep(source: Source) -> dict[str, Any]:
    """Stores the file, and gives its entry for `Delivery.files`."""
    as_of = source.hints.as_of
    return {
        "name": source.name,
        "digest": files.put(gzip.compress(source.content, 1, mtime=0)),
        "hints": asdict(source.hints) | {"as_of": as_of and str(as_of)},
    }


def original(file: dict[str, Any]) -> Source:
    as_of = file["hints"]["as_of"]
    hints = file["hints"] | {"as_of": as_of and AsOf.parse(as_of)}
    return Source(file["name"], gzip.decompress(files.get(file["digest"])), Hints(**hints))
