"""`margin-admin archive`: old runs' charge rows leave the database, and stay in their files."""

from argparse import Namespace

from charges.calls.models import Relief
from charges.runs.models import Run
from charges.runs.store import archive
from margin_admin.clock import today
from margin_admin.commands.console import progress
from margin_admin.errors import Refusal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.words import counted


def main(options: Namespace) -> None:
    """Archives the runs between two dates, or restores them."""
    if options.first and options.last.day < options.first.day:
        raise Refusal(f"--to {options.last.day} is before --from {options.first.day}.")
    runs = Run.objects.exclude(manifest="").filter(date__lte=options.last.day).order_by("id")
    if options.first:
        runs = runs.filter(date__gte=options.first.day)
    if options.restore:
        runs = runs.filter(is_archived=True)
        count = runs.count()
        with progress("Restoring", count) as advance:
            archive.restore(COMMAND_LINE, runs, advance)
        print(f"Restored the charges of {counted(count, 'run')}.")
        return
    latest = today() - archive.KEPT_FOR
    if options.last.day > latest:
        raise Refusal(f"Runs are kept whole for {archive.KEPT_FOR.days} days. Give --to {latest} or earlier.")
    # What relief was worth after a correction is read from the rows of its day.
    runs = runs.filter(is_archived=False).exclude(date__in=Relief.objects.exclude(call=None).values("call__run__date"))
    count = runs.count()
    with progress("Archiving", count) as advance:
        archive.archive(COMMAND_LINE, runs, advance)
    print(f"Archived {counted(count, 'run')}. Their charges are still in their stored files.")
