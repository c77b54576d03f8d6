"""A run's results in the store: whole in files, and as rows for what people search."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import polars as pl
from django.db import connection, models

from charges.engine.arrays import frame
from charges.engine.catalogue import IN_TOTAL, INTRADAY, TOTAL_FLOOR
from charges.engine.dates import remembered_since
from charges.engine.deposits.on_deposit import FORM_SHORTFALLS
from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome
from charges.runs.models import Charge, Requirement, Run, current
from charges.runs.replay import CARRIED
from margin_admin.changes.writing import note_new
from margin_admin.clock import AsOf
from margin_admin.storage import bulk, files
from margin_admin.units import dollars

# The tables in whole cents. Two runs with these equal have the same figures, and leave the same to later runs.
EXACT = ("charges", "requirements", *CARRIED)
_REMEMBERED = 1200  # runs: the cycles of 13 months, at every division
ONLY_CREDIT = "blackout_period"  # all that could be negative before 0.3, so each floor then follows exactly one row
REQUIREMENT_COLUMNS = ("account", "segregated", "var_charge", "total", "requirement", "deposit")


class StoredTables(Mapping[str, pl.DataFrame]):
    """A run's tables by name, each read from its file only when it is asked for."""

    def __init__(self, digests: dict[str, str]) -> None:
        self.digests = digests

    def __getitem__(self, name: str) -> pl.DataFrame:
        table = files.get_frame(self.digests[name])
        return _with_total_floor(table) if name == "charges" else table

    def __contains__(self, name: object) -> bool:
        return name in self.digests

    def __iter__(self) -> Iterator[str]:
        return iter(self.digests)

    def __len__(self) -> int:
        return len(self.digests)


def _with_total_floor(charges: pl.DataFrame) -> pl.DataFrame:
    """Returns a run's charges so that they add up. Releases before 0.3 floored a total without saying by how much."""
    if "total" not in charges.columns or TOTAL_FLOOR in charges.columns:
        return charges
    charged = sum(charges[name].to_numpy() for name in IN_TOTAL if name in charges.columns)
    return frame(charges.drop("total"), **{TOTAL_FLOOR: charges["total"].to_numpy() - charged}, total=charges["total"])


def outcome_of(run: Run) -> Outcome:
    """Returns a stored run's results, as the engine gave them."""
    return Outcome(run.division, run.as_of, run.kind, StoredTables(run.tables), tuple(run.warnings))


def outcomes_of(runs: models.QuerySet[Run]) -> list[Outcome]:
    """Returns the runs' results, oldest first."""
    rows = runs.order_by("as_of", "division").values_list("division", "as_of", "kind", "tables")
    return [_outcome(division, as_of, kind, tuple(sorted(tables.items()))) for division, as_of, kind, tables in rows]


@lru_cache(maxsize=_REMEMBERED)
def _outcome(division: str, as_of: AsOf, kind: str, tables: tuple[tuple[str, str], ...]) -> Outcome:
    """Returns one object for the same files, so that each run of the next year does not read them again."""
    return Outcome(division, as_of, kind, StoredTables(dict(tables)))


files.ON_FORGET.append(_outcome.cache_clear)


def before(division: str, as_of: AsOf) -> list[Outcome]:
    """Returns what a run at this time builds on: the cycles that a charge can recall, and the very last run."""
    earlier = current(division=division, as_of__lt=as_of)
    cycles = earlier.filter(kind=CYCLE)
    last = [*earlier.values_list("pk", flat=True)[:1], *cycles.values_list("pk", flat=True)[:1]]
    recalled = models.Q(kind=CYCLE, date__gte=remembered_since(as_of.day))
    return outcomes_of(earlier.filter(models.Q(pk__in=last) | recalled))


def same_figures(one: Outcome, other: Outcome) -> bool:
    """Says whether two outcomes agree to the cent. Either may be of an earlier release, with fewer columns."""
    if not one.charge_rows().equals(other.charge_rows()):
        return False
    for name in EXACT:
        tables = [outcome.tables[name] for outcome in (one, other) if name in outcome.tables]
        if len(tables) == 1 and tables[0].height:
            return False
        if len(tables) == 2:
            shared = [column for column in tables[0].columns if column in tables[1].columns]
            if name == "trail" and ("rise" in tables[0].columns) != ("rise" in tables[1].columns):
                return False  # one of them was the division's first cycle, and so has no rise
            if not tables[0].select(shared).equals(tables[1].select(shared)):
                return False
    return True


def summarise(run: Run, outcome: Outcome) -> None:
    """Sets a run's totals, count of portfolios and warnings, without saving it."""
    charges = outcome.tables["charges"]
    run.totals = {name: int(charges[name].sum()) for name in charges.columns if name not in PORTFOLIO}
    if run.kind == CYCLE:
        run.amount = dollars(int(outcome.tables["requirements"]["requirement"].sum()))
    else:
        run.amount = dollars(sum(run.totals.get(name, 0) for name in INTRADAY))
    run.portfolios = charges.height
    run.warnings = list(outcome.warnings)


def insert_rows(run: Run, outcome: Outcome) -> None:
    """Stores a run's charges, and a cycle's requirements, as rows that can be searched."""
    insert_table(Charge, run, outcome.charge_rows())
    if run.kind == CYCLE:
        insert_table(Requirement, run, outcome.tables["requirements"].select(requirement_columns(outcome)))
        note_new("requirement", run.requirements.values_list("pk", flat=True))


def searchable_charges(run: Run) -> pl.DataFrame:
    """Returns the charges that a stored run has as rows, which are only of the components that it was stored with."""
    return outcome_of(run).charge_rows().filter(pl.col("component").is_in(list(run.totals)))


def with_total_floors(charges: Iterable[Charge]) -> list[Charge]:
    """Returns the rows, with an unsaved one for each floor at zero that a release before 0.3 did not store."""
    found = []
    for charge in charges:
        found.append(charge)
        if floor := total_floor_after(charge):
            found.append(floor)
    return found


def total_floor_after(credit: Charge) -> Charge | None:
    """Returns the unsaved floor at zero that this row caused, if any. Its id is minus the row's."""
    if credit.component != ONLY_CREDIT or credit.amount >= 0 or TOTAL_FLOOR in credit.run.totals:
        return None
    own = outcome_of(credit.run).tables["charges"].filter(account=credit.account_id, participant=credit.participant)
    if not (floor := own[TOTAL_FLOOR].item()):
        return None
    holder = {"account": credit.account, "participant": credit.participant}
    return Charge(pk=-credit.pk, run=credit.run, **holder, component=TOTAL_FLOOR, amount=dollars(floor))


def requirement_columns(outcome: Outcome) -> list[str]:
    """Returns the columns of the requirements that are stored as rows. A run of 0.1.0 has no tests of form."""
    columns = outcome.tables["requirements"].columns
    return [name for name in (*REQUIREMENT_COLUMNS, *FORM_SHORTFALLS) if name in columns]


def insert_table(model: type[models.Model], run: Run, rows: pl.DataFrame) -> None:
    """Stores a table of a run as rows of this model."""
    bulk.insert_frame(model, rows.rename({"account": "account_id"}).with_columns(run_id=run.pk))


def rows_in_database(model: type[models.Model], run: Run, like: pl.DataFrame) -> list[tuple[object, ...]]:
    """Returns a run's stored rows of this model, with the columns of `like`."""
    columns = ", ".join(like.rename({"account": "account_id"}).columns)
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {columns} FROM {model._meta.db_table} WHERE run_id = %s ORDER BY id", [run.pk])
        return list(cursor.fetchall())
