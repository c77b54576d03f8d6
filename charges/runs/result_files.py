"""charges.csv, requirements.csv and collateral.csv, the same from files and from the store."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from charges.engine.deposits.on_deposit import shortfall
from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome, charges_as_rows
from margin_admin.tables.write import guarded

_CHARGES = {
    "as_of": pl.String,
    "account": pl.String,
    "participant": pl.String,
    "component": pl.String,
    "amount": pl.Int64,
}
_REQUIREMENTS = ("as_of", "division", "account", "member", "kind", "total", "requirement", "deposit", "shortfall")
_COLLATERAL = (
    *("as_of", "division", "account", "security", "type", "quantity", "market_value", "haircut", "value"),
    *("rate", "concentration", "over_limit", "note"),
)


def for_result_files(outcome: Outcome) -> Outcome:
    """Less the workings, which a long replay has no room to keep."""
    return replace(outcome, tables={name: outcome.tables[name] for name in EVERY_RESULT_FILE if name in outcome.tables})


def charges_csv(outcomes: Iterable[Outcome]) -> bytes:
    alike = defaultdict[tuple[str, ...], list[Outcome]](list)
    for outcome in outcomes:
        alike[tuple(outcome.tables["charges"].columns)].append(outcome)
    keys = ["time", "as_of", "division", *PORTFOLIO]
    rows = _in_order(
        [charges_as_rows(dated_rows(own, "charges"), keys) for own in alike.values()], *PORTFOLIO, "component"
    )
    if rows is None:
        return as_csv(pl.DataFrame(schema=_CHARGES))
    participant = guarded("participant").replace("", None)
    return as_csv(rows.select("as_of", guarded("account"), participant, "component", in_dollars("amount")))


def requirements_csv(outcomes: Iterable[Outcome]) -> bytes:
    cycles = [outcome for outcome in outcomes if outcome.kind == CYCLE]
    rows = _in_order([dated_rows(cycles, "requirements")] if cycles else [], "account")
    if rows is None:
        return as_csv(pl.DataFrame(schema=dict.fromkeys(_REQUIREMENTS, pl.String)))
    kind = pl.when("segregated").then(pl.lit("segregated_customer_margin")).otherwise(pl.lit("required_fund_deposit"))
    rows = rows.with_columns(kind=kind, shortfall=shortfall(rows))
    return as_csv(
        rows.with_columns(guarded("account"), guarded("member"), *map(in_dollars, _REQUIREMENTS[-4:])).select(
            _REQUIREMENTS
        )
    )


def _collateral_csv(outcomes: Iterable[Outcome]) -> bytes:
    """Its haircut is all that is taken off a holding, so that the three amounts add up."""
    cycles = [outcome for outcome in outcomes if "collateral" in outcome.tables]
    rows = _in_order([dated_rows(cycles, "collateral")] if cycles else [], "account", "security")
    if rows is None:
        return as_csv(pl.DataFrame(schema=dict.fromkeys(_COLLATERAL, pl.String)))
    rows = rows.with_columns(haircut=pl.col("market_value") - pl.col("value"))
    amounts = map(in_dollars, ("market_value", "haircut", "value", "concentration", "over_limit"))
    quantity = pl.col("quantity").map_elements(lambda par: f"{par:f}".rstrip("0").rstrip("."), pl.String)
    note = pl.col("worthless").replace("", None)
    return as_csv(
        rows.with_columns(guarded("account"), guarded("security"), quantity, *amounts, note=note).select(_COLLATERAL)
    )


RESULT_FILES = {"charges": charges_csv, "requirements": requirements_csv}
EVERY_RESULT_FILE = RESULT_FILES | {"collateral": _collateral_csv}


def files_to_write(outcomes: Sequence[Outcome], folder: Path) -> dict[str, bytes]:
    """collateral.csv only for a book that has some, or in place of an earlier book's."""
    has_collateral = any("collateral" in outcome.tables for outcome in outcomes)
    wanted = EVERY_RESULT_FILE if has_collateral or (folder / "collateral.csv").exists() else RESULT_FILES
    return {f"{name}.csv": content(outcomes) for name, content in wanted.items()}


def dated_rows(outcomes: list[Outcome], name: str) -> pl.DataFrame:
    """That table of each, one after another."""
    tables = [outcome.tables[name] for outcome in outcomes]
    runs = [(outcome.as_of.stamp, str(outcome.as_of), outcome.division) for outcome in outcomes]
    run = np.arange(len(tables)).repeat([table.height for table in tables])
    return pl.DataFrame(runs, ["time", "as_of", "division"], orient="row")[run].hstack(
        pl.concat(tables, how="diagonal", rechunk=True)
    )


def _in_order(frames: list[pl.DataFrame], *keys: str) -> pl.DataFrame | None:
    return pl.concat(frames).sort("time", *keys) if frames else None


def in_dollars(column: str) -> pl.Expr:
    cents = pl.col(column)
    sign = pl.when(cents < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    return pl.format("{}{}.{}", sign, cents.abs() // 100, (cents.abs() % 100).cast(pl.String).str.zfill(2)).alias(
        column
    )


def as_csv(rows: pl.DataFrame) -> bytes:
    return rows.write_csv().encode()
