"""`margin-admin run`: the outstanding runs, done in this process."""

from argparse import Namespace

from charges.commands.summary import summary
from charges.feeds.store.book import current_book
from charges.feeds.suspects.finding import REQUIREMENTS
from charges.feeds.suspects.judge import PREFIX
from charges.runs import queueing
from charges.runs.models import Run
from charges.runs.store.results import outcome_of
from charges.runs.suspects import unsettled
from charges.stress import jobs
from margin_admin.clock import AsOf
from margin_admin.commands.console import progress, warn
from margin_admin.errors import Fault, refuse_if
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import worker
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.mail.smtp import one_connection
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import without_workers
from members.terms import DIVISIONS


def main(options: Namespace) -> None:
    """Does the runs, tries their emails once, and refuses if any run failed."""
    divisions = [options.division] if options.division else list(DIVISIONS)
    with without_workers(), one_connection():
        runs = run_outstanding(divisions, options.as_of)
        for job in unfinished().filter(queue=Queue.MAIL, errors=0):  # one try each; a scheduler takes up any that fail
            worker.work(job.pk)
        worker.work_off(jobs.of_the_latest_closes())  # earlier closes' tests are left to a worker
    warned = {warning: run for run in reversed(runs) for warning in run.warnings}
    warn(*(f"{run}: {warning}" for warning, run in reversed(warned.items())))
    jumps = unsettled().filter(feed=REQUIREMENTS, bearings__run__in=[run.pk for run in runs]).distinct()
    warn(*(PREFIX + suspect.words for suspect in jumps))
    warn(*_still_to_come(divisions, options.as_of))
    print("\n".join(summary(outcome_of(run)) for run in runs if run.has_results) if runs else "Nothing is outstanding.")
    failed = [run for run in runs if run.status == Run.Status.FAILED]
    refuse_if(Fault(**fault | {"file": str(run)}) for run in failed for fault in run.faults)


def _still_to_come(divisions: list[str], up_to: AsOf | None) -> list[str]:
    book = current_book()
    reasons = []
    for division in divisions:
        for as_of, kind in queueing.outstanding(book, division):
            if not up_to or as_of <= up_to:
                reasons.append(queueing.too_early(division, as_of, kind))
    return [f"Not run yet. {why}" for why in reasons if why]


def run_outstanding(divisions: list[str], up_to: AsOf | None = None) -> list[Run]:
    """Does the outstanding runs, and returns them. One may mark later ones, so it goes round until none is left."""
    done: dict[int, Run] = {}
    runs = Run.objects.filter(division__in=divisions)
    queueing.queue_outstanding(COMMAND_LINE, current_book(), divisions, up_to)
    if up_to and len(divisions) == 1:
        named = runs.filter(as_of=up_to, status__in=[Run.Status.SUCCEEDED, *queueing.WAITING])
        if not named.exists():  # a time that the book does not call for, such as a check
            queueing.start(COMMAND_LINE, divisions[0], up_to)
    while waiting := list(runs.filter(status__in=queueing.WAITING).values_list("pk", flat=True)):
        newest = runs.latest("id").pk
        with progress("Running", len(waiting)) as advance:
            worker.work_off(unfinished().filter(kind=queueing.RUN, lane__in=divisions), advance)
        done |= Run.objects.in_bulk(waiting) | runs.filter(pk__gt=newest).in_bulk()  # a run may queue others
        failed = {(run.division, run.as_of) for run in done.values() if run.status == Run.Status.FAILED}
        queueing.queue_outstanding(COMMAND_LINE, current_book(), divisions, up_to, failed)
    return sorted(done.values(), key=lambda run: (run.as_of, run.division))
