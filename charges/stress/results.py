"""A stored test's results, and the same test worked out again from what it stored."""

from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

import polars as pl
from django.db.models import QuerySet

from charges.engine.inputs import CYCLE, Inputs, Outcome
from charges.engine.stress.cover import COVERS, Tested, Worst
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
    """Those whose figures stand, latest first."""
    return current(division=division, kind=CYCLE, as_of__endswith=CLOSE_AS_STORED, **where)


def latest_closes() -> list[Run]:
    return [run for division in DIVISIONS if (run := closes(division).first())]


def latest_tests() -> list[StressTest]:
    return [test for division in DIVISIONS if (test := standing_tests(run__division=division).first())]


def recent_requirements(run: Run) -> list[pl.DataFrame]:
    """That close's, and those of the Business Days before it over which a survivor's mean is taken."""
    first = calendars()[run.division].shift(run.date, 1 - MEAN_DAYS)
    earlier = closes(run.division, date__gte=first, date__lt=run.date)
    return [outcome_of(each).tables["requirements"] for each in (run, *earlier)]


def inputs_of(run: Run) -> Inputs:
    manifest = read_manifest(run.manifest)
    return manifest.inputs(run, manifest.book())


def rules_of(test: StressTest) -> Stress:
    return _rules_in(test.run.manifest)


@lru_cache(maxsize=1024)
def _rules_in(manifest: str) -> Stress:
    return read_manifest(manifest).schedule(Stress)


def tables_of(tested: Tested) -> dict[str, pl.DataFrame]:
    """The first two are what it used beyond its run's inputs."""
    return {
        "scenarios": as_table(tested.exposure.scenarios),
        "accounts": tested.accounts,
        "losses": tested.losses(),
        "deficiencies": tested.deficiencies(),
        "covers": tested.covers(),
        "breaking_points": tested.breaking_points(),
    }


def table(test: StressTest, name: str) -> pl.DataFrame:
    return StoredTables(test.tables)[name]


def as_outcome(test: StressTest) -> Outcome:
    return replace(outcome_of(test.run), tables=StoredTables(test.tables))


def scenarios_of(test: StressTest) -> list[Scenario]:
    return from_table(table(test, "scenarios"))


def ratios_of(covers: pl.DataFrame, rules: Stress) -> dict[str, Any]:
    """With their warning level, so that a list of tests opens no file."""
    found = {f"{cover} {measure}": Worst.of(covers, cover, measure) for cover in COVERS for measure in MEASURES}
    return {key: asdict(each) for key, each in found.items() if each} | {"warning": rules.warning_ratio}


def warning_ratio(test: StressTest) -> float:
    return test.ratios["warning"] if "warning" in test.ratios else rules_of(test).warning_ratio


def worst(test: StressTest, cover: int, measure: str = "resources") -> Worst | None:
    stored = test.ratios.get(f"{cover} {measure}")
    return Worst(**stored) if stored else None


def highest(test: StressTest) -> tuple[Worst, str] | None:
    """Of the two ratios of the cover that must hold, the higher, with the name of its resources."""
    cover = rules_of(test).cover
    found = [(each, words) for measure, words in MEASURES.items() if (each := worst(test, cover, measure))]
    return max(found, key=lambda pair: pair[0].ratio, default=None)


def _again(test: StressTest) -> Tested:
    return Tested(inputs_of(test.run), outcome_of(test.run), scenarios_of(test), table(test, "accounts"))


@lru_cache(maxsize=2)
def _remembered(digests: tuple[str, ...], test: StressTest) -> Tested:
    return _again(test)


def detailed(test: StressTest) -> Tested:
    """For the pages that go down to positions, which are too many to store."""
    return _remembered((test.run.manifest, *test.tables.values()), test)


def fingerprint(test: StressTest) -> dict[str, Any]:
    return {"run": test.run_id, "tables": test.tables, "ratios": test.ratios, "uncovered": test.uncovered}


def differences(test: StressTest) -> list[str]:
    """The tables that no longer come out as they were stored."""
    tables = tables_of(_again(test))
    return [name.replace("_", " ") for name in sorted(test.tables) if not tables[name].equals(table(test, name))]
