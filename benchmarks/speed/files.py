"""`calculate`, as a whole process, against a process that only reads."""

from pathlib import Path
from typing import Any

from benchmarks.speed import books
from benchmarks.speed.measuring import Cost, processes, report


def calculate(book: Path) -> list[Any]:
    return ["-m", "margin_admin", "calculate", book, "--out", book.parent / "results"]


def _only_reading(*files: Path) -> list[Any]:
    return ["-c", "import polars, sys; [polars.read_csv(file) for file in sys.argv[1:]]", *files]


def _against(name: str, ours: Cost, reading: Cost, times: float, gigabytes: float) -> None:
    detail = f"{ours.seconds:.2f} s against {reading.seconds:.2f} s"
    report(f"`calculate`, {name} book, over reading", ours.seconds / reading.seconds, "×", detail, at_most=times)
    report("… its memory", ours.gigabytes, " GB", at_most=gigabytes)


def measure(folder: Path) -> None:
    gsd, nscc = folder / "gsd", folder / "nscc"
    _against("GSD", *processes(calculate(gsd), _only_reading(gsd / "positions.csv")), 4, 1)
    _against("NSCC", *processes(calculate(nscc), _only_reading(*nscc.iterdir())), 8, 2)
    report("`margin-admin --help`", processes(["-m", "margin_admin", "--help"])[0].seconds * 1000, " ms")


def measure_scale(folder: Path) -> None:
    larger = books.Gsd(10)
    book = books.write(folder / "tenfold", larger.reference() | larger.close())
    one, ten = processes(calculate(folder / "gsd"), calculate(book), repeats=2)
    report("Ten times the GSD book: time", ten.seconds / one.seconds, "×", f"{ten.seconds:.1f} s", at_most=12)
    report("… memory", ten.gigabytes / one.gigabytes, "×", f"{ten.gigabytes:.1f} GB", at_most=12)
