"""What twelve months of stress tests and backtests showed: 4.4 and 6.5."""

from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from itertools import zip_longest

import polars as pl

from charges.engine.history.observations import DEFICIENCY
from charges.stress.disclosure.layout import AGGREGATED, Line, percent
from charges.stress.models import StressTest
from margin_admin.storage import files
from margin_admin.units import dollars

# By cover: the stress loss, the days on which it exceeded the resources, by how much, and the actual exposure.
_FIELDS = {1: ("4_4_3", "4_4_4", "4_4_5", "4_4_6"), 2: ("4_4_7", "4_4_8", "4_4_9", "4_4_10")}


def lines(tests: list[StressTest], observed: pl.DataFrame) -> Iterator[Line]:
    """The lines of 4.4 and 6.5. `observed` has the backtest observations whose loss is known, with their families."""
    daily: dict[str, list[int]] = {}
    exceeded: dict[str, list[Decimal]] = {}
    for cover, (stress_loss, days, amounts, actual) in _FIELDS.items():
        found = [_of_a_day(test.tables["covers"], cover) for test in tests]
        daily[stress_loss] = [loss for loss, _ in found]
        daily[actual] = _actual(observed, cover)
        excesses = [dollars(excess) for _, excess in found if excess > 0]
        yield Line(AGGREGATED, {days: len(excesses) if tests else None})
        exceeded[amounts] = excesses
        if tests and not excesses:  # a blank would mean that it is not reported
            exceeded[amounts] = [dollars(0)]
    yield Line("DataFile_4_4a", {name: _peak(own) for name, own in daily.items()}, "PeakDayAmountInPast12Months")
    yield Line("DataFile_4_4a", {name: _mean(own) for name, own in daily.items()}, "MeanAverageOverPrevious12Months")
    for row in list(zip_longest(*exceeded.values())) or [(None, None)]:
        yield Line("DataFile_4_4b", dict(zip(exceeded, row, strict=True)), "AmountExceeded")
    if observed.height:
        yield _backtests(observed)


@lru_cache(maxsize=2048)  # each draft would otherwise open a file for every day of a year, in each division
def _of_a_day(digest: str, cover: int) -> tuple[int, int]:
    """A test's largest deficiency in any scenario, and the most by which any exceeded what was prefunded."""
    covers = files.get_frame(digest).filter(cover=cover)
    excess = pl.col("deficiency") - pl.coalesce("prefunded", "resources")
    largest, most = covers.select(pl.col("deficiency").max(), excess=excess.max()).row(0)
    return largest, most


def _actual(observed: pl.DataFrame, cover: int) -> list[int]:
    families = observed.group_by("date", "family").agg(deficiency=DEFICIENCY.sum())
    return families.group_by("date").agg(pl.col("deficiency").top_k(cover).sum())["deficiency"].to_list()


def _backtests(observed: pl.DataFrame) -> Line:
    breaches = observed.select(amount=DEFICIENCY).filter(pl.col("amount") > 0)["amount"].to_list()
    values = {
        "6_5_1_1": len(breaches),
        "6_5_1_2": "Once a day",
        "6_5_1_3": "At the close",
        "6_5_2": observed.height,
        "6_5_3": percent(1 - len(breaches) / observed.height),
        "6_5_4": _peak(breaches),
        "6_5_5": _mean(breaches),
    }
    return Line(AGGREGATED, values)


def _peak(amounts: list[int]) -> Decimal | None:
    return dollars(max(amounts)) if amounts else None


def _mean(amounts: list[int]) -> Decimal | None:
    return dollars((sum(amounts) + len(amounts) // 2) // len(amounts)) if amounts else None
