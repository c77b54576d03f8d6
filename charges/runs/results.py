"""A run's results in the store: whole in files, and as rows for what people search."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from django.db import connection, models

from charges.engine.catalogue import INTRADAY
from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome
from charges.runs.models import Charge, Requirement, Run, current
from charges.runs.replay import remembered_since
from margin_admin import files
from margin_admin.clock import AsOf
from margin_admin.units import dollars

# The tables in whole cents. Two runs with these equal have the same figures, and leave the same to later runs.
EXACT = (
    "charges",
    "requirements",
    "standing",
    "trail",
    "losses",
    "relief_intraday_mtm",
    "relief_intraday_supplemental",
)
REQUIREMENT_COLUMNS = ("account", "segregated", "var_charge", "total", "requirement", "deposit")


class StoredTables(Mapping[str, pl.DataFrame]):
    """Each is read only when it is asked for."""

    def __init__(self, digests: dict[str, str]) -> None:
        self.digests = digests

    def __getitem__(self, name: str) -> pl.DataFrame:
        return files.get_frame(self.digests[name])

    def __contains__(self, name: object) -> bool:
        return name in self.digests

    def __iter__(self) -> Iterator[str]:
        return iter(self.digests)

    def __len__(self) -> int:
        return len(self.digests)


def outcome_of(run: Run) -> Outcome:
    return Outcome(run.division, run.as_of, run.kind, StoredTables(run.tables), tuple(run.warnings))


def outcomes_of(runs: models.QuerySet[Run]) -> list[Outcome]:
    """Oldest first."""
    rows = runs.order_by("as_of", "division").values_list("division", "as_of", "kind", "tables")
    return [Outcome(division, as_of, kind, StoredTables(tables)) for division, as_of, kind, tables in rows]


def before(division: str, as_of: AsOf) -> list[Outcome]:
    """What a run at this time builds on: the cycles that a charge can recall, and the very last run."""
    earlier = current(division=division, as_of__lt=as_of)
    cycles = earlier.filter(kind=CYCLE)
    last = [*earlier.values_list("pk", flat=True)[:1], *cycles.values_list("pk", flat=True)[:1]]
    return outcomes_of(
        earlier.filter(models.Q(pk__in=last) | models.Q(kind=CYCLE, date__gte=remembered_since(as_of.day)))
    )


def same_figures(one: Outcome, other: Outcome) -> bool:
    names = [name for name in EXACT if name in one.tables or name in other.tables]
    return all(
        name in one.tables and name in other.tables and one.tables[name].equals(other.tables[name]) for name in names
    )


def summarise(run: Run, outcome: Outcome) -> None:
    charges = outcome.tables["charges"]
    run.totals = {name: int(charges[name].sum()) for name in charges.columns if name not in PORTFOLIO}
    required = outcome.tables["requirements"]["requirement"].sum() if run.kind == CYCLE else None
    run.amount = dollars(sum(run.totals.get(name, 0) for name in INTRADAY) if required is None else int(required))
    run.portfolios, run.warnings = charges.height, list(outcome.warnings)


def insert_rows(run: Run, outcome: Outcome) -> None:
    _copy(Charge, run, outcome.charge_rows())
    if run.kind == CYCLE:
        _copy(Requirement, run, outcome.tables["requirements"].select(REQUIREMENT_COLUMNS))


def _copy(model: Any, run: Run, rows: pl.DataFrame) -> None:
    """Past the ORM, which would take longer over these rows than the engine took to compute them."""
    rows = rows.rename({"account": "account_id"}).with_columns(run_id=run.pk)
    into = f"{model._meta.db_table} ({', '.join(rows.columns)})"
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            with connection.wrap_database_errors, cursor.copy(f"COPY {into} FROM STDIN (FORMAT csv)") as copy:
                copy.write(rows.write_csv(include_header=False))
        else:
            cursor.executemany(f"INSERT INTO {into} VALUES ({', '.join(['%s'] * rows.width)})", rows.rows())
