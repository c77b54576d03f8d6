"""Set BAD_DAYS to play that many days from BAD_DAYS_SEED on, and print what happened in them."""

import os
import traceback
from collections import Counter
from contextlib import suppress

import pytest

from charges.calls.ledger.standing import standings
from charges.calls.models import Call
from tests.charges.calls.bad_days.machine import BadDays, undone

DAYS_A_SEED = 8  # longer than a ledger's memory lags


@pytest.mark.slow
def test_cash_and_calls_come_out_right(desk, monkeypatch):
    monkeypatch.setattr("charges.stress.jobs.enqueue", lambda *_, **__: None)  # they move no money, and are slow
    days = int(os.environ.get("BAD_DAYS", DAYS_A_SEED))
    first_seed = int(os.environ.get("BAD_DAYS_SEED", 0))
    tally = Counter()
    failed = []
    for seed in range(first_seed, first_seed + days // DAYS_A_SEED):
        with undone():
            machine = BadDays(desk, seed)
            try:
                machine.play(DAYS_A_SEED)
            except Exception:  # the other seeds are still worth playing
                failed.append(seed)
                print(f"Seed {seed} fails:", *machine.story, traceback.format_exc(-2), sep="\n")
                with suppress(Exception):  # the fault may be in reading it
                    print(*_as_it_stands(machine), sep="\n")
        tally += machine.tally
        print(f"After seed {seed}:", dict(sorted(tally.items())), flush=True)
    assert not failed, f"These seeds fail: {failed}"
    assert tally["days"] == days and tally["wires"]


@pytest.mark.faults
@pytest.mark.parametrize("seed", [1019, 3013])
def test_an_approved_lowering_reopens_no_call_that_a_suspect_had_kept(desk, monkeypatch, seed):
    monkeypatch.setattr("charges.stress.jobs.enqueue", lambda *_, **__: None)
    machine = BadDays(desk, seed)
    machine.play(DAYS_A_SEED)
    assert machine.tally["lowerings"]


@pytest.mark.faults
@pytest.mark.parametrize("seed", [40, 48, 1051, 1062, 2012])
def test_days_on_which_a_recall_once_went_wrong(desk, monkeypatch, seed):
    monkeypatch.setattr("charges.stress.jobs.enqueue", lambda *_, **__: None)
    machine = BadDays(desk, seed)
    machine.play(DAYS_A_SEED)
    assert machine.tally["recalls"]


def _as_it_stands(machine):
    for standing in standings(machine.truth):
        for entry in standing.cash.entries:
            yield f"{standing.account} {entry.at} {entry.words}: {entry.required / 100} {entry.held / 100}"
    for call in Call.objects.order_by("id"):
        yield f"{call} {call.label} {call.raised_at} {call.status}: {call.called} {call.amount} {call.paid}"
