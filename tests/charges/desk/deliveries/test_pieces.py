import random

import pytest

from tests.books import amounts_in, calculate, csv_text
from tests.desk import REFERENCE, cycle


def price(as_of, value):
    return {"prices": f"as_of,security,price\n{as_of},NOTE,{value}"}


PIECES = [
    cycle("2026-03-02"),
    price("2026-03-03 09:15", 98.8),
    price("2026-03-03 09:30", 98),
    price("2026-03-03 12:00", 96),  # a check, until its snapshot comes
    cycle("2026-03-03 12:00", price=96, var=4_000_000),
    price("2026-03-03 13:00", 94),
    cycle("2026-03-03", price=95),
    price("2026-03-04 09:15", 93),
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_book_run_piece_by_piece_in_any_order_gives_what_calculate_gives(desk, tmp_path, seed):
    desk.at("2026-03-04 10:00")
    desk.deliver(**REFERENCE)
    for piece in random.Random(seed).sample(PIECES, len(PIECES)):
        desk.deliver(**piece)
        desk.run()
    (book := tmp_path / "book").mkdir()
    for number, piece in enumerate([REFERENCE, *PIECES]):
        for feed, rows in piece.items():
            (book / f"{feed}_{number}.csv").write_text(csv_text(rows))
    assert amounts_in(desk.exported()) == calculate(book).charges
