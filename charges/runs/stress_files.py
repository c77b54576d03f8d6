"""stress.csv and cover.csv, the same from files and from the store."""

from collections.abc import Iterable

import polars as pl

from charges.engine.inputs import Outcome
from charges.engine.stress.cover import ratio_to
from charges.runs.result_files import dated_rows, header_only, in_dollars
from margin_admin.tables.write import formula_guarded

_STRESS = ("as_of", "division", "scenario", "family", "deficiency")
_COVER = ("as_of", "division", "scenario", "cover", "families", "deficiency", "resources", "ratio")


def stress_csv(tests: Iterable[Outcome]) -> bytes:
    """Returns stress.csv: each family's deficiency in each scenario."""
    return _file(list(tests), "deficiencies", _STRESS, formula_guarded("family"))


def cover_csv(tests: Iterable[Outcome]) -> bytes:
    """Returns cover.csv: the largest families' deficiencies, against the resources."""
    ratio = ratio_to("resources").round(6).alias("ratio")
    return _file(list(tests), "covers", _COVER, formula_guarded("families"), in_dollars("resources"), ratio)


def _file(tests: list[Outcome], table: str, columns: tuple[str, ...], *written: pl.Expr) -> bytes:
    if not tests:
        return header_only(columns)
    rows = dated_rows(tests, table).sort("time", "division", maintain_order=True)
    rows = rows.with_columns(pl.col(pl.List(pl.String)).list.join("; "))
    rows = rows.with_columns(formula_guarded("scenario"), in_dollars("deficiency"), *written)
    return rows.select(columns).write_csv(float_precision=6).encode()


STRESS_FILES = {"stress": stress_csv, "cover": cover_csv}
