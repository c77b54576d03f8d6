"""Fuzzes each target for some seconds of processor time, and fails if anything but a refusal came out."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.fuzz.targets import TARGETS

_MOST_DEATHS = 20
_ENVIRONMENT = {"PYTHONHASHSEED": "0", "POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}


def fuzz(name, folder, seed, seconds):
    """Runs one target, and starts it again after an input that kills or hangs it. Returns whether it was clean."""
    shutil.rmtree(folder / "found", ignore_errors=True)
    for part in ("found", "corpus"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    executions = spent = deaths = 0
    with (folder / "log").open("w") as log:
        while spent < seconds and deaths < _MOST_DEATHS:
            (folder / "tally").write_text('{"executions": 0, "seconds": 0}')
            command = [sys.executable, "-m", "tests.fuzz.worker", name, folder, seed + deaths, seconds - spent]
            done = subprocess.run(list(map(str, command)), stdout=log, stderr=log, env=os.environ | _ENVIRONMENT)
            deaths += done.returncode != 0
            tally = json.loads((folder / "tally").read_text())
            executions += tally["executions"]
            spent += tally["seconds"]
    found = sorted(path for path in (folder / "found").iterdir() if path.suffix != ".txt")
    print(f"{name}: seed {seed}, {spent:.0f} s, {executions:,} executions, {len(found)} found", flush=True)
    for path in found:
        print(f"  {path}")
    if deaths:
        print(f"  Deaths of the process: {deaths}. See {folder / 'log'}.")
    return not found and not deaths


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"{', '.join(TARGETS)}; by default, all")
    parser.add_argument("--seconds", type=float, default=600, help="of processor time, for each target")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path("build/fuzz"), help="a later run goes on from its inputs")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="read this one input, and show what it raises")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"there is no target {', '.join(sorted(unknown))}")
    if options.seed < 1:
        parser.error("a seed is 1 or more")  # libFuzzer takes 0 to mean any
    if options.replay:
        if len(options.targets) != 1:
            parser.error("--replay takes one target")
        if crash := TARGETS[options.targets[0]].crash_on(options.replay.read_bytes()):
            raise crash
        return 0
    clean = [fuzz(name, options.folder / name, options.seed, options.seconds) for name in options.targets or TARGETS]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
