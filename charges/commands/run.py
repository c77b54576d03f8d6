from argparse import Namespace

from charges.commands.summary import summary
from charges.feeds.stored import current_book
from charges.runs import requests
from charges.runs.models import Run
from charges.runs.results import outcome_of
from margin_admin.clock import AsOf
from margin_admin.console import progress, warn
from margin_admin.errors import Fault, refuse_if
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import worker
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import without_workers
from members.terms import DIVISIONS


def main(options: Namespace) -> None:
    divisions = [options.division] if options.division else list(DIVISIONS)
    with without_workers():
        runs = run_outstanding(divisions, options.as_of)
        for job in unfinished().filter(queue=Queue.MAIL, errors=0):  # one try each; a scheduler takes up any that fail
            worker.work(job.pk)
    warned = {warning: run for run in reversed(runs) for warning in run.warnings}
    warn(*(f"{run}: {warning}" for warning, run in reversed(warned.items())))
    print(
        *(summary(outcome_of(run)) for run in runs if run.has_results),
        *["Nothing is outstanding."] * (not runs),
        sep="\n",
    )
    refuse_if(
        Fault(**fault | {"file": str(run)}) for run in runs if run.status == Run.Status.FAILED for fault in run.faults
    )


def run_outstanding(divisions: list[str], up_to: AsOf | None = None) -> list[Run]:
    """Does the runs here. One that succeeds may mark later ones for rerun, so it goes round until none is left."""
    done: dict[int, Run] = {}
    failed: set[tuple[str, AsOf]] = set()
    while True:
        requests.queue_outstanding(COMMAND_LINE, current_book(), divisions, up_to, failed)
        if up_to and len(divisions) == 1 and not Run.objects.filter(division=divisions[0], as_of=up_to).exists():
            requests.start(COMMAND_LINE, divisions[0], up_to)  # a time that the book does not call for, such as a check
        if not (
            waiting := list(
                Run.objects.filter(division__in=divisions, status__in=requests.WAITING).values_list("pk", flat=True)
            )
        ):
            return sorted(done.values(), key=lambda run: (run.as_of, run.division))
        with progress("Running", len(waiting)) as advance:
            worker.work_off(
                unfinished().filter(kind=requests.RUN, lane__in=divisions, subject__lte=max(waiting)), advance
            )
        done |= Run.objects.in_bulk(waiting)
        failed |= {(run.division, run.as_of) for run in done.values() if run.status == Run.Status.FAILED}
