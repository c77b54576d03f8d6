"""Writes this release's store to releases/, from made-up data: python -m tests.operations.make_release_store

Run it once for each release, and keep every earlier file as it is.
"""

import os
import tempfile
from argparse import Namespace
from pathlib import Path

import time_machine

from margin_admin import __version__


def fill(clock):
    from charges.calls.lifecycle import release
    from charges.calls.relief import waivers
    from charges.studies import services as studies
    from margin_admin.clock import today
    from margin_admin.governance import approvals
    from margin_admin.jobs.models import Job
    from parameters import notices
    from tests.charges.calls import pledged
    from tests.desk import Desk

    desk = pledged.open_with(Desk(clock), CASH=6_000_000, BILL=4_000_000)
    approvals.approve(desk.approver, pledged.ask(desk.alder, BILL=-1_000_000))
    desk.move("2026-03-03 09:15", 98)
    release.release(desk.analyst, desk.call)
    evidence = [("quote.txt", b"A made-up quote.\n")]
    waiver = waivers.request_relief(desk.analyst, desk.call, "price_error", "A stale price.", evidence=evidence)
    wording = notices.wording("GSD", "general", "A made-up notice", "Nothing changes.", None)
    for proposal in (
        waiver.proposal,
        approvals.submit(desk.analyst, notices.propose(desk.analyst, wording, "A trial.")),
    ):
        approvals.approve(desk.approver, proposal)
    desk.move("2026-03-03 09:30", 95)
    desk.deliver(prices="as_of,security,price\n2026-03-03 09:30,BILL,9.95")  # a suspect, which nobody has settled
    studies.study_former_rule(desk.analyst, "intraday_mtm", today().replace(day=2), today())
    desk.wait(11)
    Job.objects.update(holder="")  # the name of this machine


def main():
    with tempfile.TemporaryDirectory() as home:
        os.environ.clear()  # nothing that is set for a real store may reach this one
        os.environ.update(DJANGO_SETTINGS_MODULE="margin_admin.settings", MARGIN_ADMIN_HOME=home, SECRET_KEY="made-up")
        from django.db import connection

        from margin_admin.commands import backup
        from margin_admin.storage.opening import opened

        with time_machine.travel("2026-03-02 12:00+00:00", tick=False) as clock, opened():
            from margin_admin.jobs.queue import without_workers

            with without_workers():
                fill(clock)
            connection.cursor().execute("VACUUM")
        backup.main(Namespace(file=Path(__file__).parent / "releases" / f"{__version__}.tar.gz"))


if __name__ == "__main__":
    main()
