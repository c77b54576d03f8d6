"""SIGKILL. A process is frozen first, and a kill counts only if the database then shows its run as under way."""

import os
import signal
from collections import Counter

import pytest

from tests.faults.outcome import CHECKS
from tests.outside import until

pytestmark = pytest.mark.faults
KILLS = 20
STAGES = {0: "just claimed", 1: "reading", 2: "computing", 3: "storing"}


def tally(stages):
    """On SQLite, a quick run never records that it has got past reading."""
    return ", ".join(f"{count} {STAGES[stage]}" for stage, count in sorted(Counter(stages).items()))


def kill_runs(trial, chance, kill):
    stages = []
    while len(stages) < KILLS:
        pid, job, stage = trial.freeze_a_run(chance)
        kill(pid, len(stages))
        stages.append(stage)
        until(lambda job=job: trial.house.count(f"jobs_job WHERE id = {job} AND status = 'done' AND claims > 1"), 180)
    return f"{len(stages)} kills mid-run ({tally(stages)})"


def test_the_embedded_worker_is_killed(embedded, chance, note):
    embedded.house.serve()
    embedded.settle()
    kills = kill_runs(embedded, chance, lambda pid, _: os.kill(pid, signal.SIGKILL))
    note(f"{kills}; {embedded.assert_nothing_was_lost()}")


def test_a_worker_on_postgresql_is_killed(production, chance, note):
    def kill(pid, number):
        """By turns the child alone, and the whole worker."""
        if number % 2:
            next(each for each in production.house.containers.values() if pid in each.pids).kill()
        else:
            os.kill(pid, signal.SIGKILL)

    kills = kill_runs(production, chance, kill)
    note(f"{kills}; {production.assert_nothing_was_lost()}")


def test_the_run_command_is_killed_and_started_again_at_once(embedded, chance, note):
    house = embedded.house
    house.env["MARGIN_ADMIN_LEASE_SECONDS"] = "3600"  # so that waiting for a lease to end would be a hang
    embedded.done = CHECKS
    arguments = "run", "--as-of", embedded.done[-1]
    for _ in range(5):
        command = house.start(*arguments)
        held = f"jobs_job WHERE holder LIKE '% {command.pid}'"
        until(lambda held=held, command=command: command.poll() is not None or house.count(held))
        caught = None
        while not caught:
            assert command.poll() is None, "The book ran out before the last kill."
            caught = house.caught_running(delay=chance.uniform(0, 0.04))  # SQLite shows no quick run's later stages
        command.kill()
    assert house.start(*arguments).wait(300) == 0
    house.serve()  # whose scheduler sends the calls
    note(f"5 kills mid-run; {embedded.assert_nothing_was_lost()}")
