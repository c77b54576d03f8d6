"""A book that arrived in pieces, some of them corrected, gives what the same book gives whole."""

import random
from dataclasses import replace

import polars as pl
import pytest

from charges.feeds.book import Book
from charges.feeds.checking import check
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import parts_of
from charges.feeds.sources import Hints, sources_at
from members.terms import DIVISIONS
from tests.books import Results, calculate, replay_of, write_book
from tests.charges.engine.awkward import awkward_book

CORRECTED = {"prices": "price", "positions": "quantity", "var": "var", "volumes": "volume", "backtests": "loss"}


def delivered_in_pieces(folder, seed):
    checked, chance = check(sources_at([folder], Hints())[0]), random.Random(seed)
    wrong, right = [], []
    for name, rows in checked.dated.items():
        dated_by = FEEDS[name].dated_by
        times = rows[dated_by].unique().sort().to_list()
        cuts = pl.Series(sorted(chance.sample(times, min(2, len(times)))), dtype=rows[dated_by].dtype)
        for piece in rows.with_columns(piece=cuts.search_sorted(rows[dated_by])).partition_by("piece"):
            piece = piece.drop("piece")
            if name in CORRECTED and chance.random() < 0.5:
                wrong.append({name: piece.with_columns(pl.col(CORRECTED[name]) * 2)})
            right += [{name: half} for half in ((piece[::2], piece[1::2]) if name == "prices" else (piece,))]
    chance.shuffle(right)
    parts = [part for dated in wrong + right for part in parts_of(dated, checked.reference.accounts)]
    book = Book(checked.reference, [replace(part, id=number) for number, part in enumerate(parts)])
    replay = replace(replay_of(folder), book=book)
    outcomes = []
    for division in DIVISIONS:
        outcomes += replay.through(division, book.runs(division, replay.timeline))
    return Results(outcomes)


@pytest.mark.slow
def test_neither_how_rows_were_delivered_nor_what_they_corrected_matters(tmp_path):
    folder = write_book(tmp_path, **awkward_book(3, ["MBSD", "NSCC"], days=3))
    assert delivered_in_pieces(folder, 0).charges == calculate(folder).charges
