"""A file's rows added up by portfolio and time, from which a desk shows what an answer does, and to whom."""

from collections.abc import Mapping

import polars as pl

from charges.feeds.feed import Feed
from margin_admin.tables.formats.grid import ROW

PICKED = "only "  # before the header of a column that picks the rows


def holder_of(feed: Feed) -> pl.Expr:
    """Returns whose each row is: its account's, or in the bank's feeds the house's."""
    holder = pl.col("account").fill_null("") if "account" in feed.names else pl.repeat("the house", pl.len())
    return holder.alias("account")


def tally_of(
    feed: Feed, as_sent: pl.DataFrame, taken: pl.Series | None = None, picked: Mapping[str, pl.Series] | None = None
) -> pl.DataFrame:
    """Returns the count, the amount and the first of the rows that share a portfolio, a time and each picked value."""
    participant = pl.col("participant") if "participant" in feed.names else pl.lit("")
    keys = {
        "account": holder_of(feed),
        "participant": participant.fill_null(""),
        "at": pl.col(feed.dated_by),
        "is_taken": pl.lit(True if taken is None else taken),
    }
    keys |= {PICKED + header: pl.lit(cells) for header, cells in (picked or {}).items()}
    rows = as_sent.select(**keys, row=pl.col(ROW), amount=pl.col(feed.totalled[0]))
    return rows.group_by(list(keys), maintain_order=True).agg(
        pl.len().alias("rows"), pl.col("amount").sum(), pl.col("row").first()
    )
