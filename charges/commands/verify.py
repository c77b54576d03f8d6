import sys
from argparse import Namespace

from charges.desk import verification
from margin_admin.console import progress
from margin_admin.governance.models import AuditEvent, AuditHead


def main(options: Namespace) -> int:
    head, runs = AuditHead.objects.get(), verification.with_results()
    with progress("Recomputing", len(runs)) as advance:
        problems = list(verification.problems(head, runs, advance))
    if options.head and not AuditEvent.objects.filter(hash=options.head.rpartition(":")[2]).exists():
        problems.append(f"The audit trail no longer contains the head {options.head}.")
    print(f"Head of the audit trail, to be kept elsewhere: {head}")
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    if not problems:
        print(
            f"All is well: {head.sequence:,} events are whole, no stored file has changed, "
            f"and {len(runs):,} runs recompute to the cent."
        )
    return int(bool(problems))
