"""A check at 10:00, of $1,000,000 long in NOTE and a short in NOTE2. Both closed at 100 on Monday."""

import pytest

from margin_admin.cli import main
from tests.charges.engine.sample import MON, TUE

CHECK = f"{TUE} 10:00"


def hold(book, short, check=CHECK):
    for when in (MON, check):
        book.hold("A", "NOTE", 1e6, when)
        book.hold("A", "NOTE2", -short, when)
        book.var("A", 1, when)
    book.price("NOTE", 100)
    book.price("NOTE2", 100)


@pytest.mark.parametrize(
    ("short", "priced_at", "is_stale"),
    [
        (1_000_000, "10:00", False),
        (1_000_001, "10:00", True),
        (1_000_000, "09:40", False),
        (1_000_000, "09:39", True),
    ],
)
def test_over_half_the_gross_with_no_price_from_the_last_twenty_minutes(gsd, short, priced_at, is_stale):
    hold(gsd, short)
    gsd.price("NOTE", 100, f"{TUE} {priced_at}")
    assert ("This check is stale" in gsd.run().warnings) == is_stale


@pytest.mark.parametrize(("minutes", "is_stale"), [(17 * 60, False), (17 * 60 - 1, True)])
def test_a_close_is_as_old_as_its_cycle_and_a_desk_that_prices_daily_allows_for_it(gsd, minutes, is_stale):
    hold(gsd, 1e6)
    gsd.state("timetable", f"stale_minutes = {minutes}")
    assert ("This check is stale" in gsd.run().warnings) == is_stale


def test_calculate_warns(gsd, tmp_path, capsys):
    hold(gsd, 3e6)
    gsd.price("NOTE", 100, CHECK)
    assert main(["calculate", str(gsd.write()), "--out", str(tmp_path / "out")]) == 0
    said = "This check is stale: $3,000,000.00 of the $4,000,000.00 that it marks has no price since 2026-03-03 09:40"
    assert said in capsys.readouterr().err
