"""The targets still reach their parsers, and a crash is still seen. This needs no Atheris."""

from dataclasses import replace
from random import Random

import polars as pl
import pytest

from margin_admin.errors import Refusal
from margin_admin.tables.cells import dates
from tests.fuzz.targets import TARGETS, kind_of


def is_accepted(target, data):
    try:
        target.read(data)
    except Refusal:
        return False
    return True


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "parquet")) for name in TARGETS]
)
def test_seeds_are_read_and_their_mutations_do_not_crash(name):
    target = TARGETS[name]
    random = Random(1)
    seeds = target.seeds()[:8]
    assert sum(is_accepted(target, seed) for seed in seeds) > len(seeds) / 2
    mutated = [target.mutate(seed, random, lambda _: random.choice(target.words).encode()) for seed in seeds]
    assert mutated != seeds
    assert not any(map(target.crash_on, mutated))


def test_a_panic_is_a_crash_and_is_named_for_our_line():
    def panicking():
        raise pl.exceptions.PanicException
        yield

    crash = replace(TARGETS["dates"], read=lambda _: dates.proven_order(panicking())).crash_on(b"")
    assert kind_of(crash).startswith("PanicException-margin_admin.tables.cells.dates-")
