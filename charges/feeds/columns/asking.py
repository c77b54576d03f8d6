"""The questions about a file's extra columns, each with its values and the answers worth offering."""

import polars as pl

from charges.feeds.columns.answers import Answers
from charges.feeds.columns.passing import objection_to
from charges.feeds.columns.questions import Change, Offer, Question, Value
from charges.feeds.columns.shorts import SHORTS
from charges.feeds.columns.tallies import holder_of
from charges.feeds.feed import Feed
from margin_admin.tables.cells import numbers
from margin_admin.tables.formats.text import INVISIBLE
from margin_admin.tables.table import Extra, Table
from margin_admin.words import counted

_MOST_SHOWN = 6
_MOST_CHANGES = 10
_LONGEST_LABEL = 60
_MOST_TO_PICK_FROM = 6  # a column with more values than this does not sort rows into kinds


def question_about(feed: Feed, table: Table, frame: pl.DataFrame, extra: Extra, decimal: str | None) -> Question | None:
    """Returns the question about an extra column, or None if it passes. `frame` is the table, typed."""
    objection = objection_to(feed, table, frame, extra, decimal)
    if not objection:
        return None
    amount = frame[feed.totalled[0]]
    cells = pl.DataFrame({"text": extra.cells.str.strip_chars(INVISIBLE).fill_null(""), "amount": amount})
    values = (
        cells.group_by(key=pl.col("text").str.to_lowercase(), maintain_order=True)
        .agg(pl.col("text").first(), pl.len().alias("rows"), pl.col("amount").sum())
        .with_columns(is_odd=pl.col("text").is_in(objection.odd.implode()) if objection.odd is not None else False)
        .sort("rows", descending=True, maintain_order=True)
    )
    shown = values.head(_MOST_SHOWN)
    if not shown["is_odd"].any():  # the one row in a thousand that is void must be seen
        shown = pl.concat([shown, values.filter("is_odd").head(2)])

    offers = []
    if objection.could_be:
        offers += _choices_of_header(feed, table, frame, extra, objection.could_be, decimal)
    else:
        if objection.holds_shorts:
            net = amount.fill_null(0) - _figures(extra, decimal).abs().fill_null(0)
            effect = (len(amount), float(net.sum()), *_changes(feed, frame, amount, net))
            offers.append(Offer(Answers(renamed=((SHORTS.name, extra.label),)), "take it from the quantity", *effect))
        if 1 < values.height <= _MOST_TO_PICK_FROM and _are_labels(values["text"]):
            for text, rows, total in values.filter(~pl.col("is_odd")).select("text", "rows", "amount").iter_rows():
                meaning = f"take {counted(rows, 'row')} and leave out {len(amount) - rows:,}"
                after = amount * (cells["text"].str.to_lowercase() == text.lower())
                changes = _changes(feed, frame, amount, after)
                offers.append(Offer(Answers(only=((extra.label, text),)), meaning, rows, total, *changes))
        meaning = "it changes nothing, and every row counts"
        offers.append(Offer(Answers(ignore=(extra.label,)), meaning, len(amount), float(amount.sum())))
    return Question(
        table.file,
        feed.name,
        tuple(table.header),
        extra.label,
        objection.why,
        feed.totalled[0],
        tuple(Value(*value) for value in shown.select("text", "rows", "amount").iter_rows()),
        values.height,
        tuple(offers),
        len(amount),
        float(amount.sum()),
    )


def _changes(feed: Feed, frame: pl.DataFrame, before: pl.Series, after: pl.Series) -> tuple[int, tuple[Change, ...]]:
    """Returns how many accounts have a row whose amount would change, and the largest changes in their sums."""
    rows = frame.select(holder_of(feed), before=before, after=after)
    is_changed = pl.col("before").ne_missing(pl.col("after")).any()
    sums = rows.group_by("account").agg(pl.col("before", "after").sum().round(2), is_changed=is_changed)
    changed = sums.filter("is_changed").drop("is_changed")
    changed = changed.sort((pl.col("after") - pl.col("before")).abs(), "account", descending=[True, False])
    return changed.height, tuple(Change(*row) for row in changed.head(_MOST_CHANGES).iter_rows())


def _are_labels(values: pl.Series) -> bool:
    """Tells whether these are values by which someone might pick rows: short words or codes, and not amounts."""
    if not all(len(text) <= _LONGEST_LABEL and text.isprintable() for text in values):
        return False
    return not (numbers.readings(values)[numbers.POINT].abs() >= 100).any()


def _figures(extra: Extra, decimal: str | None) -> pl.Series:
    both = numbers.readings(extra.cells.str.strip_chars(INVISIBLE))
    return both[decimal or numbers.proven_mark(both) or numbers.POINT]


def _choices_of_header(
    feed: Feed, table: Table, frame: pl.DataFrame, extra: Extra, ours: str, decimal: str | None
) -> list[Offer]:
    """Returns the two answers for a second header: that it is our column, and that it is not."""
    amount = frame[feed.totalled[0]]
    other = amount
    if ours == feed.totalled[0]:
        other = _figures(extra, decimal)
    taken = table.headers[ours]
    in_its_place = (len(amount), float(other.sum()), *_changes(feed, frame, amount, other))
    unchanged = (len(amount), float(amount.sum()))
    return [
        Offer(Answers(renamed=((ours, extra.label),)), f"read it in place of {taken}", *in_its_place),
        Offer(Answers(ignore=(extra.label,)), f"it changes nothing, and {taken} is read", *unchanged),
    ]
