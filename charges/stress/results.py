"""A stored test's results, and the same test worked out again from what it stored."""

from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import polars as pl
from django.db.models import QuerySet

from charges.engine.inputs import CYCLE, Inputs, Outcome
from charges.engine.stress.cover import COVERS, StressedClose, Worst
from charges.engine.stress.scenario import Scenario, as_table, from_table
from charges.engine.stress.waterfall import MEAN_DAYS
from charges.runs.models import Run, current
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import StoredTables, outcome_of
from charges.stress.models import StressTest, standing_tests
from margin_admin.fields import CLOSE_AS_STORED
from members.terms import DIVISIONS
from parameters.calendars.closures import calendars
from parameters.schedules.rules.stress import Stress

MEASURES = {"resources": "resources", "prefunded": "prefunded resources"}


def closes(division: str, **where: object) -> QuerySet[Run]:
    """The division's closes whose figures stand, latest first."""
    return current(division=division, kind=CYCLE, as_of__endswith=CLOSE_AS_STORED, **where)


def latest_closes() -> list[Run]:
    """Each division's latest close."""
    return [run for division in DIVISIONS if (run := closes(division).first())]


def latest_tests() -> list[StressTest]:
    """Each division's latest standing test."""
    return [test for division in DIVISIONS if (test := standing_tests(run__division=division).first())]


def recent_requirements(run: Run) -> list[pl.DataFrame]:
    """The requirements of that close and of the Business Days before it over which a survivor's mean is taken."""
    first = calendars()[run.division].shift(run.date, 1 - MEAN_DAYS)
    earlier = closes(run.division, date__gte=first, date__lt=run.date)
    return [outcome_of(each).tables["requirements"] for each in (run, *earlier)]


def inputs_of(run: Run) -> Inputs:
    """The inputs from which the run was computed."""
    manifest = read_manifest(run.manifest)
    return manifest.inputs(run, manifest.book())


def rules_of(test: StressTest) -> Stress:
    """The stress schedule that was in force at the test's close."""
    return read_manifest(test.run.manifest).schedule(Stress)


def tables_of(tested: StressedClose) -> dict[str, pl.DataFrame]:
    """The tables that a test stores, by name. The first two are what it used beyond its run's inputs."""
    return {
        "scenarios": as_table(tested.exposure.scenarios),
        "accounts": tested.accounts,
        "losses": tested.losses(),
        "deficiencies": tested.deficiencies(),
        "covers": tested.covers(),
        "breaking_points": tested.breaking_points(),
    }


def table(test: StressTest, name: str) -> pl.DataFrame:
    """One of the test's stored tables, by its name in `tables_of`."""
    return StoredTables(test.tables)[name]


def as_outcome(test: StressTest) -> Outcome:
    """The close's outcome with the test's tables in place of its own, for export."""
    return replace(outcome_of(test.run), tables=StoredTables(test.tables))


def scenarios_of(test: StressTest) -> list[Scenario]:
    """The scenarios that the test used."""
    return from_table(table(test, "scenarios"))


def ratios_of(covers: pl.DataFrame, rules: Stress) -> dict[str, Any]:
    """The worst scenario for each cover and measure, and the warning level, so that a list of tests opens no file."""
    found = {f"{cover} {measure}": Worst.of(covers, cover, measure) for cover in COVERS for measure in MEASURES}
    return {key: asdict(each) for key, each in found.items() if each} | {"warning": rules.warning_ratio}


def warning_ratio(test: StressTest) -> float:
    """The test's warning level. A test that did not store it takes it from its schedule."""
    return test.ratios["warning"] if "warning" in test.ratios else rules_of(test).warning_ratio


def worst(test: StressTest, cover: int, measure: str = "resources") -> Worst | None:
    """The test's worst scenario for that cover, by a measure in MEASURES. None if it has no such ratio."""
    stored = test.ratios.get(f"{cover} {measure}")
    return Worst(**stored) if stored else None


def highest(test: StressTest) -> tuple[Worst, str] | None:
    """The higher of the two ratios of the cover that must hold, with the name of its resources."""
    cover = rules_of(test).cover
    found = [(each, words) for measure, words in MEASURES.items() if (each := worst(test, cover, measure))]
    return max(found, key=lambda pair: pair[0].ratio, default=None)


def _recomputed(test: StressTest) -> StressedClose:
    return StressedClose(inputs_of(test.run), outcome_of(test.run), scenarios_of(test), table(test, "accounts"))


@lru_cache(maxsize=2)  # or each click down to a position would test the whole close again
def _cached(digests: tuple[str, ...], test: StressTest) -> StressedClose:
    return _recomputed(test)


def detailed(test: StressTest) -> StressedClose:
    """The test computed again, for the pages that go down to positions, which are too many to store."""
    return _cached((test.run.manifest, *test.tables.values()), test)


def fingerprint(test: StressTest) -> dict[str, Any]:
    """What identifies a test's results: for its audit event, and to tell a new test from the last."""
    return {"run": test.run_id, "tables": test.tables, "ratios": test.ratios, "uncovered": test.uncovered}


def differences(test: StressTest) -> list[str]:
    """The tables that no longer come out as they were stored."""
    tables = tables_of(_recomputed(test))
    return [name.replace("_", " ") for name in sorted(test.tables) if not tables[name].equals(table(test, name))]
