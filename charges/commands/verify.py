"""`margin-admin verify`: proof that the audit trail, the stored files and the runs are as they were stored."""

import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context

from charges.commands import verify_worker
from charges.commands.verify_progress import Plan
from charges.desk import verify
from charges.desk.verify import Found, Piece
from margin_admin.clock import today
from margin_admin.commands.console import progress
from margin_admin.errors import Refusal
from margin_admin.governance import audit, restores
from margin_admin.governance.database import safety
from margin_admin.governance.models import AuditEvent
from margin_admin.upgrades import wholeness


def main(options: Namespace) -> int:
    """Checks every piece and prints each problem. Returns 1 if there was any."""
    first = options.first.day if options.first else None
    last = options.last.day if options.last else None
    if first and last and last < first:
        raise Refusal(f"--to {last} is before --from {first}.")
    if first and first > today():
        raise Refusal(f"--from {first} is still to come, so nothing would be checked.")
    verify.forget_cached_files()
    plan = Plan.opened(options.resume, first, last, options.sample)
    if plan.done:
        print(f"Going on after {len(plan.done):,} of {len(plan.pieces):,} pieces.")
    with progress("Verifying", len(plan.left)) as advance:
        for piece, found in _checked(plan.left, options.workers):
            plan.note(piece, found)
            advance()

    problems = [*audit.head_mismatches(plan.head), *(each for found in plan.found for each in found.problems)]
    problems += wholeness.problems()
    if not (first or last):
        problems += safety.damage()
    if options.head and not _is_in_the_chain(options.head):
        problems.append(f"The audit trail no longer contains the head {options.head}.")
    print(f"Head of the audit trail, to be kept elsewhere: {plan.head}")
    for restore in restores.history().reverse():
        print(restores.described(restore))
    for words, count in sum((Counter(found.predated) for found in plan.found), Counter[str]()).items():
        print(f"{count:,} of these runs predate a correction, and were recomputed without it: {words}")
    for problem in dict.fromkeys(problems):
        print(f"error: {problem}", file=sys.stderr)
    if not problems:
        where = f" from {first or 'the start'} to {last or 'now'}" if first or last else ""
        print(
            f"All is well{where}: {plan.events:,} audit events are intact, no stored file has changed, "
            f"and {plan.runs:,} runs recompute to the cent, as does any stress test of them."
        )
    plan.close()
    return int(bool(problems))


def _checked(pieces: list[Piece], workers: int) -> Iterator[tuple[Piece, Found]]:
    if workers == 1:
        yield from ((piece, verify.check(piece)) for piece in pieces)
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), verify_worker.start)  # Polars hangs in a forked child
    try:
        asked = {pool.submit(verify.check, piece): piece for piece in pieces}
        yield from ((asked[done], done.result()) for done in as_completed(asked))
    finally:
        pool.shutdown(cancel_futures=True)


def _is_in_the_chain(head: str) -> bool:
    """Whether an audit event has this hash. With its number, as it was printed, it is found at once."""
    sequence, _, digest = head.rpartition(":")
    events = AuditEvent.objects.filter(hash=digest)
    is_numbered = sequence.isascii() and sequence.isdigit() and len(sequence) < 19
    return (is_numbered and events.filter(sequence=int(sequence)).exists()) or events.exists()
