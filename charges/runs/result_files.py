"""charges.csv and requirements.csv, the same from files and from the store."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome, _charge_rows
from margin_admin.tables.write import guarded

_CHARGES = {
    "as_of": pl.String,
    "account": pl.String,
    "participant": pl.String,
    "component": pl.String,
    "amount": pl.Int64,
}
_REQUIREMENTS = ("as_of", "division", "account", "member", "kind", "total", "requirement", "deposit", "shortfall")


def for_result_files(outcome: Outcome) -> Outcome:
    """Less the workings, which a long replay has no room to keep."""
    return replace(outcome, tables={name: outcome.tables[name] for name in RESULT_FILES if name in outcome.tables})


def charges_csv(outcomes: Iterable[Outcome]) -> bytes:
    alike = defaultdict[tuple[str, ...], list[Outcome]](list)
    for outcome in outcomes:
        alike[tuple(outcome.tables["charges"].columns)].append(outcome)
    keys = ["time", "as_of", "division", *PORTFOLIO]
    rows = _in_order([_charge_rows(_dated(own, "charges"), keys) for own in alike.values()], *PORTFOLIO, "component")
    if rows is None:
        return _csv(pl.DataFrame(schema=_CHARGES))
    participant = guarded("participant").replace("", None)
    return _csv(rows.select("as_of", guarded("account"), participant, "component", _dollars("amount")))


def requirements_csv(outcomes: Iterable[Outcome]) -> bytes:
    cycles = [outcome for outcome in outcomes if outcome.kind == CYCLE]
    rows = _in_order([_dated(cycles, "requirements")] if cycles else [], "account")
    if rows is None:
        return _csv(pl.DataFrame(schema=dict.fromkeys(_REQUIREMENTS, pl.String)))
    kind = pl.when("segregated").then(pl.lit("segregated_customer_margin")).otherwise(pl.lit("required_fund_deposit"))
    rows = rows.with_columns(kind=kind, shortfall=(pl.col("requirement") - pl.col("deposit")).clip(lower_bound=0))
    return _csv(
        rows.with_columns(guarded("account"), guarded("member"), *map(_dollars, _REQUIREMENTS[-4:])).select(
            _REQUIREMENTS
        )
    )


RESULT_FILES = {"charges": charges_csv, "requirements": requirements_csv}


def _dated(outcomes: list[Outcome], name: str) -> pl.DataFrame:
    """That table of each, one after another."""
    tables = [outcome.tables[name] for outcome in outcomes]
    runs = [(outcome.as_of.stamp, str(outcome.as_of), outcome.division) for outcome in outcomes]
    run = np.arange(len(tables)).repeat([table.height for table in tables])
    return pl.DataFrame(runs, ["time", "as_of", "division"], orient="row")[run].hstack(pl.concat(tables, rechunk=True))


def _in_order(frames: list[pl.DataFrame], *keys: str) -> pl.DataFrame | None:
    return pl.concat(frames).sort("time", *keys) if frames else None


def _dollars(column: str) -> pl.Expr:
    cents = pl.col(column)
    sign = pl.when(cents < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    return pl.format("{}{}.{}", sign, cents.abs() // 100, (cents.abs() % 100).cast(pl.String).str.zfill(2)).alias(
        column
    )


def _csv(rows: pl.DataFrame) -> bytes:
    return rows.write_csv().encode()
