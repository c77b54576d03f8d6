"""Other names for a listed security: its ISIN, its CUSIP, or a Bloomberg ticker."""

import polars as pl

from margin_admin.tables.cells.identifiers import respellings

_BLOOMBERG = r"(?: (?:US|UN|UW|UQ|UP|UR|UA|UF|UV))? EQUITY$| (?:US|UN|UW|UQ)$|(?:@\w+)? (?:GOVT|CORP|MTGE|MUNI)$"
_ISIN = r"^US([0-9A-Z]{9})[0-9]$"


def as_listed(names: pl.Series, known: pl.Series) -> dict[str, str]:
    """Maps each unlisted name to the listed one that it stands for, or else to itself less Bloomberg's suffix."""
    strange = names.filter(~names.is_in(known.implode())).unique().drop_nulls()
    if strange.is_empty():
        return {}
    name = pl.col("name")
    bare = name.str.replace(_BLOOMBERG, "")
    root = bare.str.replace(_ISIN, "${1}").alias("root")
    listed = known.to_frame("name").select(root, listed=name).unique("root", keep="none")
    rows = strange.to_frame("name").with_columns(root, bare=bare).join(listed, on="root", how="left")
    rows = rows.select("name", meant=pl.coalesce("listed", "bare"))
    rows = rows.with_columns(pl.col("meant").replace(respellings(rows["meant"], known)))
    return dict(rows.filter(name != pl.col("meant")).iter_rows())
