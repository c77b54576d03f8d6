"""`calculate`, as a whole process, against a process that only reads."""

import random
from pathlib import Path
from typing import Any

from benchmarks.speed import books
from benchmarks.speed.measuring import Cost, processes, report

_CURVE_FACTORS = ["3 Mo", "2 Yr", "10 Yr", "30 Yr", "real 10 Yr", "repo", "AGENCY", "MORTGAGE"]
_SHARE_FACTORS = ["shares", "SMALL_CAP", "MICRO_CAP", "ETF"]


def calculate(book: Path) -> list[Any]:
    return ["-m", "margin_admin", "calculate", book, "--out", book.parent / "results"]


def _only_reading(*files: Path) -> list[Any]:
    return ["-c", "import polars, sys; [polars.read_csv(file) for file in sys.argv[1:]]", *files]


def _against(name: str, ours: Cost, reading: Cost, times: float, gigabytes: float) -> None:
    detail = f"{ours.seconds:.2f} s against {reading.seconds:.2f} s"
    report(f"`calculate`, {name} book, over reading", ours.seconds / reading.seconds, "×", detail, at_most=times)
    report("… its memory", ours.gigabytes, " GB", at_most=gigabytes)


def _stress(book: Path, factors: list[str], unit: str, largest: int) -> None:
    chance = random.Random(0)
    rows = [f"S{number},{factor},{chance.randint(-largest, largest)}" for number in range(100) for factor in factors]
    scenarios = book / "scenarios.csv"
    scenarios.write_text("\n".join([f"scenario,factor,{unit}", *rows]))
    try:
        stress, plain = processes(
            ["-m", "margin_admin", "stress", book, "--out", book.parent / "results"], calculate(book)
        )
    finally:
        scenarios.unlink()
    detail = f"{stress.seconds:.2f} s against {plain.seconds:.2f} s, in {stress.gigabytes:.2f} GB"
    what = f"`stress` of 100 scenarios, {book.name.upper()} book, over `calculate`"
    report(what, stress.seconds / plain.seconds, "×", detail, at_most=3)


def measure(folder: Path) -> None:
    gsd, nscc = folder / "gsd", folder / "nscc"
    # Reading takes a third of a second, and at the median of five it moves the ratio by a tenth.
    _against("GSD", *processes(calculate(gsd), _only_reading(gsd / "positions.csv"), repeats=25), 4, 1)
    _against("NSCC", *processes(calculate(nscc), _only_reading(*nscc.glob("*.csv"))), 8, 2)
    _stress(gsd, _CURVE_FACTORS, "bps", 100)
    _stress(nscc, _SHARE_FACTORS, "percent", 30)
    report("`margin-admin --help`", processes(["-m", "margin_admin", "--help"])[0].seconds * 1000, " ms")


def measure_small(folder: Path) -> None:
    book = books.write(folder / "small", books.small())
    (cost,) = processes(calculate(book), repeats=3)
    report("`calculate`, 350 cycles of three portfolios", cost.seconds, " s", f"{cost.gigabytes:.2f} GB")


def measure_scale(folder: Path) -> None:
    larger = books.Gsd(10)
    book = books.write(folder / "tenfold", larger.reference() | larger.close())
    one, ten = processes(calculate(folder / "gsd"), calculate(book), repeats=2)
    report("Ten times the GSD book: time", ten.seconds / one.seconds, "×", f"{ten.seconds:.1f} s", at_most=12)
    report("… memory", ten.gigabytes / one.gigabytes, "×", f"{ten.gigabytes:.1f} GB", at_most=12)
