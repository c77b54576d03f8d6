"""What is refused in the `scenarios` feed. A misspelt factor would move nothing, and so hide a loss."""

import unicodedata
from collections import defaultdict

import polars as pl

from charges.engine.stress.scenario import REPO, SHARES, Tenor
from charges.feeds.feed import Delivered
from margin_admin.errors import Fault, listed, suggestion
from margin_admin.tables.faults import row_faults
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.table import Table
from members.terms import NSCC
from parameters.schedules.rules.liquidity import AssetGroups

_FACTORS = "Give a tenor such as 10 Yr or real 10 Yr, repo, shares, an asset group or a security that NSCC clears."


def moves_in_percent(frame: pl.DataFrame, table: Table) -> list[Fault]:
    """Refuses moves that look like fractions: a workbook keeps a cell that shows −20% as −0.2."""
    bare = _bare_fractions(table)
    # A larger move in the same scenario shows that its author writes in percent.
    is_unproved = pl.col("percent").abs().max().over("scenario") < 1
    fractions = frame.filter(pl.col(ROW).is_in(bare), is_unproved)
    remedy = (
        "For a fall of a fifth, give -20 in a cell with no percent format. For a move of under 1%, type the % as text."
    )
    return row_faults(fractions, "percent", "The move {} looks like a fraction.", remedy)


def small_moves(table: Table) -> list[str]:
    """Notes moves of under 1% that have no % sign."""
    bare = _bare_fractions(table)
    if not bare:
        return []
    return [f"{table.file}: these rows move a price by under 1%, since 0.2 is read as 0.2%, not 20%: {listed(bare)}."]


def _bare_fractions(table: Table) -> list[int]:
    """Returns the rows whose percent is under 1, and has no % sign."""
    if "percent" not in table.rows.columns:
        return []
    size = pl.col("percent").cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False).abs()
    return table.rows.filter(size > 0, size < 1)[ROW].to_list()


def plain_name(name: str) -> str:
    """Returns a form of the name that is the same for names that read alike."""
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def one_spelling(delivered: Delivered) -> list[Fault]:
    """Refuses two spellings of one scenario's name, which would split it into two milder ones."""
    plain = pl.col("scenario").map_elements(plain_name, pl.String)
    rows = delivered.rows.with_columns(plain=plain)
    others = rows.filter(pl.col("scenario") != pl.col("scenario").first().over("plain"))
    problem = "{} differs from another scenario only by its capitals, spaces or form of letters."
    return row_faults(others, "scenario", problem, "Spell them alike.")


def spelt_as_stored(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """Respells each scenario as the stored one that it replaces, whatever its capitals and spaces."""
    spellings = {plain_name(name): name for name in stored["scenario"]}
    return rows.with_columns(scenario=pl.Series([spellings.get(plain_name(name), name) for name in rows["scenario"]]))


def known_factors(delivered: Delivered) -> list[Fault]:
    """Refuses a factor that is unknown, is in its scenario twice, or has no move in the right unit."""
    if not delivered.is_clean or "securities" in delivered.unread:
        return []
    units = _units(delivered)
    seen = set()
    problems = []
    for scenario, factor, bps, percent in delivered.rows.select("scenario", "factor", "bps", "percent").iter_rows():
        meant = (scenario, str(Tenor.named(factor) or factor).upper())
        problems.append("{} is in this scenario twice." if meant in seen else _problem(factor, bps, percent, units))
        seen.add(meant)
    rows = delivered.rows.with_columns(problem=pl.Series(problems, dtype=pl.String))
    return row_faults(rows.filter(pl.col("problem") != ""), "factor", "")


def _units(delivered: Delivered) -> dict[str, set[str]]:
    """Returns the units in which each factor can be moved."""
    units = defaultdict(set, {REPO: {"bps"}, SHARES: {"percent"}})
    for version in delivered.timeline().versions:
        if not isinstance(version.values, AssetGroups):
            continue
        for group in version.values.groups:
            units[group.code].add("percent" if version.division == NSCC else "bps")
    securities = delivered.reference.securities
    for name, kind in securities.select("security", "type").iter_rows():
        units[name].update(() if kind in ("treasury", "tips", "agency", "mortgage") else ["percent"])
    return units


def _problem(factor: str, bps: float | None, percent: float | None, units: dict[str, set[str]]) -> str:
    takes = units.get(factor.upper(), set()) | ({"bps"} if Tenor.named(factor) else set())
    if not takes and factor.upper() in units:
        return "{} is not cleared at NSCC, so it moves with the curve. Give a tenor, or its asset group."
    if not takes:
        return f"{{}} is not a factor. {suggestion(factor.upper(), units) or _FACTORS}"
    given = {unit for unit, move in (("bps", bps), ("percent", percent)) if move is not None}
    if len(given) == 1 and given <= takes:
        return ""
    wanted = " or ".join(sorted(takes))
    if not given:
        return f"{{}} has no move. Give one in {wanted}, or remove the row."
    return f"{{}} takes its move in {wanted}, with the other column blank."
