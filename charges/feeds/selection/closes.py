"""Which prices are a share's closes: those of NSCC's Business Days with no time, or else at the hour of the close."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine.arrays import kept, stacked, taken
from charges.engine.errata import SHARE_CLOSES
from charges.engine.inputs import CYCLE
from charges.feeds.definitions import PRICES
from charges.feeds.feed import EVER, Reader
from charges.feeds.parts import Part
from charges.feeds.selection.lookup import Lookup
from charges.feeds.selection.rows import corrected, rows_with_names
from margin_admin.clock import CLOSE, AsOf
from parameters.schedules.base import OFF
from parameters.schedules.rules.calls import Calls
from parameters.schedules.rules.stress_buffer import StressBuffer
from parameters.schedules.rules.var import Var
from parameters.schedules.timeline import InForce


def _is_at_the_close(as_of: AsOf, reader: Reader) -> bool:
    """Tells whether this is the hour of the close. A vendor may stamp a short day's close with the usual hour."""
    rules = reader.parameters[Calls]
    if as_of.time > rules.close_starts or as_of.time.minute not in (0, rules.close_starts.minute):
        return False
    return as_of.time in (rules.close_starts, rules.close_due(as_of.day, reader.calendar))


def holds_closes(part: Part, reader: Reader) -> bool:
    """Tells whether a part's prices have no time of day, or that of the close."""
    return part.first.is_close or _is_at_the_close(part.first, reader)


def _as_closes(rows: pl.DataFrame, reader: Reader) -> pl.DataFrame:
    """Returns one close a share for each Business Day. Rows are in time order, so a price with no time wins."""
    stamps = rows["as_of"].to_numpy()
    starts = np.flatnonzero(np.append(len(stamps) > 0, stamps[1:] != stamps[:-1]))
    times = stamps[starts].tolist()
    is_open = np.array([reader.calendar.is_business_day(time.date()) for time in times], dtype=bool)
    if not is_open.all():
        rows = kept(rows, is_open.repeat(np.diff(starts, append=len(stamps))))
    if all(time.time() == CLOSE for time in times):
        return rows
    closes = rows.with_columns(pl.col("as_of").dt.date().dt.combine(CLOSE))
    return closes.unique(["as_of", "security"], keep="last", maintain_order=True)


def _last_close_by(as_of: AsOf) -> AsOf:
    """Returns the last close that is known by then. A check does not know its own day's."""
    return as_of if as_of.is_close else AsOf(as_of.day - dt.timedelta(days=1))


def number_of_closes(parameters: InForce, kind: str) -> int:
    """Returns how many closes a run at NSCC reads: VaR's window, or a cycle's longer one for the stress buffer."""
    var = parameters[Var]
    buffer = parameters[StressBuffer]
    if kind == CYCLE and buffer.method != OFF:
        return max(var.lookback_days + 1, buffer.lookback_days + var.horizon_days)
    return var.lookback_days + 1


def closes_of_a_day(book: Lookup, day: dt.date, reader: Reader) -> pl.DataFrame:
    """Returns that day's closing prices, as the run counts them."""
    close = AsOf(day)
    if not reader.is_among(PRICES.closes_read_by):
        return book.between("prices", close, close)
    start = AsOf(day, dt.time.min)
    parts = book.overlapping("prices", start, close)
    pieces = [(part, book.open_part(part, start, close)) for part in parts if holds_closes(part, reader)]
    return _as_closes(corrected(PRICES, pieces), reader)


def history_of_closes(book: Lookup, reader: Reader, held: pl.Series, dates: int) -> pl.DataFrame:
    """Returns enough closes to cover so many dates, and before them each held security's last."""
    has_erratum = SHARE_CLOSES.key not in reader.errata  # a run from before the correction must still verify
    last = _last_close_by(reader.as_of)
    parts = book.overlapping("prices", EVER, last, CLOSE)
    if not has_erratum:
        parts = sorted(parts + _stamped_at_the_close(book, reader, last), key=lambda part: part.id)
    if not parts:
        return PRICES.empty
    if has_erratum and (len(parts) == 1 or held.is_empty()):
        return book.open_part(parts[0], EVER, last)
    if held.is_empty():
        return PRICES.empty
    shares = book.reference.shares
    span = dt.timedelta(days=int(dates * 1.5))  # in calendar days; doubled until it has enough dates
    while True:
        first = AsOf(max(reader.as_of.day - span, EVER.day), dt.time.min)
        if len(parts) == 1 and first <= parts[0].first:
            return _as_closes(book.open_part(parts[0], EVER, last), reader)
        inside = [part for part in parts if part.last >= first]
        book.opened.update(inside)
        rows = corrected(PRICES, [(part, rows_with_names(shares, "security", part, first, last)) for part in inside])
        if not has_erratum:
            rows = _as_closes(rows, reader)
        if rows["as_of"].n_unique() >= dates or first <= min(part.first for part in parts):
            break
        span *= 2
    earlier = book.latest("prices", AsOf(first.day - dt.timedelta(days=1)), held, parts)
    earlier = taken(earlier, np.argsort(earlier["as_of"].to_numpy(), kind="stable"))
    if not has_erratum:
        earlier = _as_closes(earlier, reader)
    return stacked(earlier, rows)


def _stamped_at_the_close(book: Lookup, reader: Reader, last: AsOf) -> list[Part]:
    """Returns the parts of prices timed at the usual hour of the close, or on a short day at its own."""
    rules = reader.parameters[Calls]
    first_timed = next((part for part in book.index.by_time("prices").parts if not part.first.is_close), None)
    if not first_timed:
        return []
    parts = book.overlapping("prices", EVER, last, rules.close_starts)
    for year in range(first_timed.first.day.year, last.day.year + 1):
        for special in reader.calendar.special_days(year):
            early = AsOf(special.day, rules.close_due(special.day, reader.calendar))
            if early.time != rules.close_starts and early <= last:
                parts += book.overlapping("prices", early, early, early.time)
    return [part for part in parts if holds_closes(part, reader)]
