"""Of structural slips that lower a shortfall by over $10m, how many are not refused, held or capped."""

import argparse
import sys
from collections import Counter
from statistics import median

from benchmarks.suspects.structural.measure import Trial, trials
from benchmarks.suspects.structural.slips import KINDS
from benchmarks.suspects.structural.verdicts import Verdict
from charges.feeds.definitions import MONEY

_STOPPED = (Verdict.REFUSED, Verdict.HELD)


def main(slips: int, seed: int) -> int:
    """Prints the figures. Returns 1 if a slip got past its control, or a true file was suspect."""
    found: list[Trial] = []
    books = cycles = false_alarms = 0
    for bench, own in trials(slips, seed):
        found += own
        books += 1
        cycles += len(bench.true)
        false_alarms += len(bench.false_alarms)
        print(f"Book {books}, of {bench.house.division}: {len(found):,} slips so far", file=sys.stderr)
        for finding in bench.false_alarms:
            print(f"False alarm in book {books}: {finding.headline}: {finding.comparison}")
    _print_table("Slip", {kind: [each for each in found if each.kind == kind] for kind in KINDS} | {"All": found})
    _print_table("Feed", {feed.name: [each for each in found if each.feed == feed.name] for feed in MONEY})
    missed = [max(each.harm.values()) / 1e8 for each in found if each.without == Verdict.MISSED]
    if missed:
        print(f"A miss lowered a shortfall by ${median(missed):,.0f}m at the median, and ${max(missed):,.0f}m at most.")
    print(f"The true files of {cycles} cycles in {books} books raised {false_alarms} suspects.")
    return int(bool(false_alarms) or any(each.with_controls not in _STOPPED for each in found))


def _print_table(title: str, groups: dict[str, list[Trial]]) -> None:
    print(f"| {title} | Slips | With controls: not stopped | Without: {' | '.join(Verdict)} |")
    print("|---" * (3 + len(Verdict)) + "|")
    for name, own in groups.items():
        without = Counter(each.without for each in own)
        counts = [len(own), sum(each.with_controls not in _STOPPED for each in own), *(without[v] for v in Verdict)]
        print(f"| {name} | {' | '.join(f'{count:,}' for count in counts)} |")
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slips", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    sys.exit(main(options.slips, options.seed))
