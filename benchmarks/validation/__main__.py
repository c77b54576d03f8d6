import argparse
import datetime as dt
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.validation import chart, report
from benchmarks.validation.report import Editions
from benchmarks.validation.trials import EDITIONS, TRIALS, observations
from parameters.schedules.files import read_parameters
from parameters.schedules.rules.stress_buffer import StressBuffer

_MAIN = ("treasuries", "shares", "tips")  # the markets of the first table, and of the chart


def _replayed(data: Path, names: list[str]) -> dict[str, Editions]:
    os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1")  # each replay has a core
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        started = {name: {year: pool.submit(observations, data, name, year) for year in EDITIONS} for name in names}
        return {name: {year: replay.result() for year, replay in own.items()} for name, own in started.items()}


def _print(found: dict[str, Editions], picture: Path | None) -> None:
    titled = {TRIALS[name].title: editions for name, editions in found.items()}
    since_2008 = {TRIALS[name].title: editions for name, editions in found.items() if name in _MAIN}
    print(*report.spans(titled), "", *(report.summary(*each) for each in titled.items()), sep="\n")
    if since_2008:
        print(report.by_year(since_2008))
    if "tips-nominal" in found:
        hedged = {edition: rows.filter(style="hedged") for edition, rows in found["tips-nominal"].items()}
        print(report.by_year({"Hedged TIPS, no real yields,": hedged}))
    for name in (name for name in ("treasuries", "shares") if name in found):
        buffer = read_parameters(b"", "", 2027).on(TRIALS[name].division, dt.date.max)[StressBuffer]
        print(report.trade_off(TRIALS[name].title, found[name], buffer.share))
    if picture and since_2008:
        chart.draw(since_2008, picture)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.validation", description="Prints the tables of docs/validation.md."
    )
    parser.add_argument("data", type=Path, help="the folder of the par yields, the real yields and the closes")
    parser.add_argument(
        "--only", choices=list(TRIALS), action="append", help="replay only this market; may be repeated"
    )
    parser.add_argument("--chart", type=Path, metavar="SVG", help="also draw the chart, in this file")
    options = parser.parse_args()
    _print(_replayed(options.data, options.only or list(TRIALS)), options.chart)


if __name__ == "__main__":
    main()
