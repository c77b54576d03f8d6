"""Rows from a form or from JSON, as a file for the one reader."""

import csv
import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from charges.feeds.definitions import Feed
from charges.feeds.sources import Hints, Source
from margin_admin.limits.allowance import Allowance


def source_of_rows(feed: Feed, rows: list[Mapping[str, Any]], hints: Hints | None = None) -> Source:
    """Returns these rows as a CSV file of the feed."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    Allowance().expect_shape(f"{feed.name}.csv", len(rows), len(names))  # each row gets every other row's columns
    text = io.StringIO()
    writer = csv.DictWriter(text, names, quoting=csv.QUOTE_ALL)
    writer.writeheader()
    writer.writerows(rows)
    said = hints or Hints()
    hints = replace(said, feed=feed.name, decimal=said.decimal or "point", edition=None)
    return Source(f"{feed.name}.csv", text.getvalue().encode(errors="replace"), hints)
