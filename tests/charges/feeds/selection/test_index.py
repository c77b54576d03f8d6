"""The index over a book's parts finds what a search of every row would."""

import datetime as dt
import random
from dataclasses import replace

import polars as pl
import pytest

from charges.engine.inputs import Reference
from charges.feeds.book import Book
from charges.feeds.definitions import PRICES, REFERENCE
from charges.feeds.parts import parts_of
from margin_admin.clock import CLOSE, AsOf

NOTHING = Reference(*(feed.empty for feed in REFERENCE))
TIMES = [AsOf(dt.date(2026, 3, day), time) for day in range(2, 12) for time in (dt.time(9), dt.time(10), CLOSE)]
SECURITIES = "ABCDEF"


@pytest.mark.parametrize("seed", range(12))
def test_latest_and_between_agree_with_every_row_in_any_order_of_delivery(seed):
    chance, book, truth = random.Random(seed), Book(NOTHING, []), {}
    for number in range(30):
        rare = chance.sample(SECURITIES, chance.randint(1, 3)) if chance.random() < 0.3 else "AB"
        new = {
            (time, name): float(number) for time in sorted(chance.sample(TIMES, chance.randint(1, 3))) for name in rare
        }
        rows = pl.DataFrame(
            [(time.stamp, name, value, 1.0) for (time, name), value in new.items()], PRICES.empty.schema, orient="row"
        )
        parts = parts_of({"prices": rows}, NOTHING.accounts)
        book = book.with_parts([replace(part, id=key) for key, part in enumerate(parts, book.last_id + 1)], NOTHING)
        truth |= new

    def found(rows):
        return {(AsOf.of(stamp), name): value for stamp, name, value, _ in rows.rows()}

    for as_of in chance.sample(TIMES, 6):
        known = sorted(key for key in truth if key[0] <= as_of)
        newest = {name: (time, name) for time, name in known}
        assert found(book.latest("prices", as_of, pl.Series([*SECURITIES]))) == {
            key: truth[key] for key in newest.values()
        }
        first = chance.choice([time for time in TIMES if time <= as_of])
        assert found(book.between("prices", first, as_of)) == {key: truth[key] for key in known if key[0] >= first}
