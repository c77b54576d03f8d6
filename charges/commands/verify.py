import sys
from argparse import Namespace
from collections import Counter
from contextlib import suppress

from charges.desk import verification
from charges.runs.manifest import read_manifest
from charges.runs.models import Run
from margin_admin.console import progress
from margin_admin.files import StoreError
from margin_admin.governance.models import AuditEvent, AuditHead


def main(options: Namespace) -> int:
    head, runs = AuditHead.objects.get(), verification.with_results()
    with progress("Recomputing", len(runs)) as advance:
        problems = list(verification.problems(head, runs, advance))
    if options.head and not AuditEvent.objects.filter(hash=options.head.rpartition(":")[2]).exists():
        problems.append(f"The audit trail no longer contains the head {options.head}.")
    print(f"Head of the audit trail, to be kept elsewhere: {head}")
    for words, count in _predated(runs).items():
        print(f"{count:,} of these runs predate a correction, and were recomputed without it: {words}")
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    if not problems:
        print(
            f"All is well: {head.sequence:,} events are whole, no stored file has changed, "
            f"and {len(runs):,} runs recompute to the cent."
        )
    return int(bool(problems))


def _predated(runs: list[Run]) -> Counter[str]:
    counts = Counter[str]()
    for run in runs:
        with suppress(StoreError):  # it is among the problems
            counts.update(read_manifest(run.manifest).predates(run.kind))
    return counts
