import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

REPEATS = 5
# A child starts as a copy of its parent, whose memory would count as its own. This one is small.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)
print(status, time.perf_counter() - start, usage.ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float


def processes(*commands: list[Any], repeats: int = REPEATS) -> list[Cost]:
    """Each Python command's median time and peak memory, taken in turns after one run to warm the disk cache."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def once(command: list[Any]) -> tuple[float, float]:
        line = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, command)]
        status, seconds, kilobytes = subprocess.run(line, env=env, capture_output=True, check=True).stdout.split()
        if int(status):
            raise SystemExit(f"This failed: {command}")
        return float(seconds), int(kilobytes) * 1024 / 1e9

    rounds = [[once(command) for command in commands] for _ in range(repeats + 1)][1:]
    return [Cost(statistics.median(s for s, _ in each), max(g for _, g in each)) for each in zip(*rounds, strict=True)]


def seconds(step: Callable[[], Any]) -> float:
    start = time.perf_counter()
    step()
    return time.perf_counter() - start


def median_seconds(step: Callable[[], Any], repeats: int = REPEATS) -> float:
    step()
    return statistics.median(seconds(step) for _ in range(repeats))


def report(what: str, found: float, unit: str, detail: str = "", *, at_most: float = 0, at_least: float = 0) -> None:
    target = f"at most {at_most:g}{unit}" if at_most else f"at least {at_least:g}{unit}" if at_least else ""
    verdict = "" if not target else "met" if (found <= at_most if at_most else found >= at_least) else "MISSED"
    print(f"| {what} | {found:,.{0 if found >= 100 else 2}f}{unit} | {target} | {verdict} | {detail} |", flush=True)
