"""A delivery's files as they came."""

import gzip
import io
from dataclasses import asdict
from typing import Any

import polars as pl

from charges.feeds.columns.answers import Answers
from charges.feeds.sources import Hints, Source
from margin_admin.clock import AsOf
from margin_admin.storage import files


def packed(source: Source) -> bytes:
    """Returns the file as the store keeps it."""
    return gzip.compress(source.content, 1, mtime=0)


def store_original(source: Source) -> dict[str, Any]:
    """Stores the file, and returns its entry for `Delivery.files`."""
    as_of = source.hints.as_of
    return {
        "name": source.name,
        "size": len(source.content),
        "digest": files.put(packed(source)),
        "hints": asdict(source.hints) | {"as_of": as_of and str(as_of), "answers": source.hints.answers.as_json()},
    }


def original(file: dict[str, Any]) -> Source:
    """Returns the file that an entry of `Delivery.files` stands for."""
    as_of = file["hints"]["as_of"]
    # A file that was stored before columns were asked about keeps the meaning that it had.
    answers = Answers.from_json(file["hints"].get("answers", {"as_before": True}))
    edited = tuple(map(tuple, file["hints"].get("edited_periods", ())))
    hints = file["hints"] | {"as_of": as_of and AsOf.parse(as_of), "answers": answers, "edited_periods": edited}
    return Source(file["name"], gzip.decompress(files.get(file["digest"])), Hints(**hints))


def with_times_as_text(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows with their times as a file gives them: a close is its date alone."""
    stamps = next((column for column in rows if column.dtype == pl.Datetime), None)
    if stamps is None:
        return rows
    texts = stamps.dt.to_string("%F %T").str.strip_suffix(" 23:59:59")
    for stamp in stamps.filter(stamps.dt.hour() == 1).unique():
        if (as_of := AsOf.of(stamp)).is_in_the_repeated_hour:
            texts = texts.set(stamps == stamp, str(as_of))
    return rows.with_columns(texts)


def source_of_frame(feed: str, rows: pl.DataFrame) -> Source:
    """Returns rows as a Parquet file, so that they come in by the one reader like any others."""
    content = io.BytesIO()
    with_times_as_text(rows).write_parquet(content)
    return Source(f"{feed}.parquet", content.getvalue())
