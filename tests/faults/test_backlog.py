"""A kill in the middle of a backlog of cycles leaves none of them half done."""

import datetime as dt
import signal

import pytest

from charges.runs.replay import PUBLISHED_CALENDARS
from tests.books import write_book
from tests.faults.outcome import Outcome
from tests.operations.house import CLOSE, House

pytestmark = pytest.mark.faults
DAYS = PUBLISHED_CALENDARS["GSD"].business_days(dt.date(2026, 1, 20), dt.date.fromisoformat(CLOSE))
DIE_BEFORE_THE_COMMIT = """
import os, signal
from charges.commands.run import run_outstanding
from charges.desk.running import job
commit, written = job.commit, []
def commit_and_die_at_the_tenth(run, *rest):
    commit(run, *rest)
    written.append(run)
    if len(written) == 10:
        os.kill(os.getpid(), signal.SIGKILL)
job.commit = commit_and_die_at_the_tenth
run_outstanding(["GSD"])
"""


def rising_margin(folder):
    position = {"account": "D1", "security": "NOTE", "quantity": 100_000_000, "contract_price": 100}
    return write_book(
        folder,
        members=[{"member": "D1", "name": "Sample Dealer", "kind": "direct", "capital": 9 * 10**11}],
        accounts=[{"account": "D1", "member": "D1", "division": "GSD", "type": "dealer"}],
        securities=[{"security": "NOTE", "type": "treasury", "coupon": 4, "maturity": "2033-02-15"}],
        positions=[{"as_of": day} | position for day in DAYS],
        prices=[{"as_of": day, "security": "NOTE", "price": 100 - n / 4} for n, day in enumerate(DAYS)],
        var=[{"as_of": day, "account": "D1", "var": 3_000_000 + 50_000 * n} for n, day in enumerate(DAYS)],
        deposits=[{"as_of": DAYS[0], "account": "D1", "amount": 1_000_000}],
    )


def test_a_process_is_killed_with_a_cycle_written_and_not_committed(postgresql, tmp_path, tmp_path_factory, note):
    book = rising_margin(tmp_path / "book")
    with House(tmp_path_factory.mktemp("undisturbed")) as undisturbed:
        undisturbed("import", book)
        undisturbed("run")
        expected = Outcome.of(undisturbed)

    with House(tmp_path) as house:
        house.use_postgresql(postgresql.url)
        house("migrate")
        house("import", book)
        house("shell", "--no-imports", "-c", DIE_BEFORE_THE_COMMIT, expect=-signal.SIGKILL)
        unfinished = house.count("runs_run WHERE status <> 'succeeded'")
        assert unfinished == len(DAYS) - 9
        assert house.count("jobs_job WHERE kind = 'run' AND status <> 'done'") == unfinished

        house("run")
        assert Outcome.of(house) == expected
        assert house.count("runs_run") == len(DAYS)
        assert "All is well" in house("verify").stdout
    note(f"the tenth of {len(DAYS)} cycles was rolled back and done again; {len(expected.calls)} calls")
