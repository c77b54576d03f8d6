"""charges.csv and requirements.csv, the same from files and from the store."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from charges.engine._columns import frame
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
    alike = defaultdict[tuple[str, ...], list[pl.DataFrame]](list)
    for outcome in outcomes:
        charges = outcome.tables["charges"]
        alike[tuple(charges.columns)].append(_dated(outcome, charges))
    keys = ["time", "as_of", "division", *PORTFOLIO]
    rows = _in_order(
        [_charge_rows(pl.concat(frames, rechunk=True), keys) for frames in alike.values()], *PORTFOLIO, "component"
    )
    if rows is None:
        return _csv(pl.DataFrame(schema=_CHARGES))
    participant = guarded("participant").replace("", None)
    return _csv(rows.select("as_of", guarded("account"), participant, "component", _dollars("amount")))


def requirements_csv(outcomes: Iterable[Outcome]) -> bytes:
    rows = _in_order([_dated(o, o.tables["requirements"]) for o in outcomes if o.kind == CYCLE], "account")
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


def _dated(outcome: Outcome, rows: pl.DataFrame) -> pl.DataFrame:
    when = outcome.as_of
    return frame(rows, time=when.stamp, as_of=str(when), division=outcome.division)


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
