"""The day's path on a store of seven years, against one of a week. The two take each step in turn."""

import json
import os
import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks.speed.measuring import report

_AGES = (5, 7 * 250)  # Business Days


def _desk(age: int, folder: Path, database: str) -> "subprocess.Popen[str]":
    env = {name: value for name, value in os.environ.items() if not name.startswith("MARGIN_ADMIN_")} | {
        "DJANGO_SETTINGS_MODULE": "margin_admin.settings",
        "DATABASE_URL": database,
        "MARGIN_ADMIN_HOME": str(folder / f"aged-{age}"),
        "MARGIN_ADMIN_API_RATE": "1000000/min",
        "EMAIL_URL": "memorymail://",  # it stands for a server, so that members count as told
        "MARGIN_ADMIN_METRICS_TOKEN": "metrics",
    }
    command = [sys.executable, "-m", "benchmarks.speed.ageing.aged_desk", str(age)]
    return subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _steps(*desks: "subprocess.Popen[str]") -> list[dict[str, float]]:
    """The next step of each, all at once."""
    for desk in desks:
        print(file=desk.stdin, flush=True)
    lines = [desk.stdout and desk.stdout.readline() for desk in desks]
    return [json.loads(line or sys.exit("A desk has stopped.")) for line in lines]


def measure(folder: Path, *databases: str) -> None:
    times = defaultdict[str, tuple[list[float], list[float]]](lambda: ([], []))
    with _desk(_AGES[0], folder, databases[0]) as young, _desk(_AGES[1], folder, databases[1]) as old:
        _, built = _steps(young, old)
        while any(steps := _steps(young) + _steps(old)):
            for name in steps[0]:
                times[name][0].append(steps[0][name])
                times[name][1].append(steps[1][name])
    medians = {name: [statistics.median(each) for each in both] for name, both in times.items()}
    lists = sorted((name for name in medians if name.startswith("list ")), key=lambda name: _ratio(medians[name]))
    for name in [name for name in medians if name not in lists] + lists[-1:]:
        week, years = medians[name]
        what = f"The worst of {len(lists)} lists, `{name.split()[1]}`" if name in lists else name
        detail = f"{years * 1000:.0f} ms against {week * 1000:.0f} ms"
        report(f"{what}: seven years over one week", _ratio(medians[name]), "×", detail, at_most=2)
    report("A new process's first tick at seven years", built["first tick"], " s", f"{built['runs']:,} runs")


def _ratio(times: list[float]) -> float:
    return times[1] / times[0]
