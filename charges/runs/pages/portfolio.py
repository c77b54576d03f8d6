"""A portfolio's components, its positions, and the workings of one component."""

from typing import Any

import polars as pl

from charges.engine.charge import Working
from charges.engine.inputs import CHECK
from charges.runs.pages.audience import Audience
from charges.runs.pages.sources import sources_table
from charges.runs.scope import Narrowed, Scope
from charges.runs.workings import LARGEST, Portfolio
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import (
    BAD,
    GOOD,
    Badge,
    Block,
    Chart,
    Col,
    Figure,
    Formula,
    Link,
    Note,
    Table,
    money,
    number,
)
from margin_admin.units import Unit, show
from members.terms import GSD, NSCC

_UNADJUSTED = ("var_charge", "portfolio_differential", "blackout_period")
_ADDING = ("charge", "standalone", "loss", "part")  # the columns of a working whose sum means something


def components(audience: Audience, portfolio: Portfolio, scope: Scope) -> list[Block]:
    def row(name: str) -> list[Any]:
        label = Link(portfolio.components[name].label, audience.figures(portfolio.run.pk, scope, name))
        return [label, portfolio.amounts[name] if portfolio.computed(name) else None]

    adding = [name for name, each in portfolio.components.items() if each.in_total]
    parts = [name for name in portfolio.components if name not in (*adding, "total")]
    columns: list[str | Col] = ["Component", money("Amount")]
    if portfolio.run.kind == CHECK:
        return [Table("Components", columns, [row(name) for name in parts + adding]), parameter_breaks(portfolio)]
    rows, note = [row(name) for name in adding], ""
    if portfolio.run.division == GSD:
        unadjusted = sum(portfolio.amounts.get(name, 0) for name in _UNADJUSTED)
        rows = [row(name) for name in adding if name in _UNADJUSTED]
        rows += [row(name) for name in adding if name not in _UNADJUSTED]
        note = (
            f"The first {len(_UNADJUSTED)} are the Unadjusted GSD Margin Portfolio Amount: "
            f"{show(unadjusted, Unit.DOLLARS)}. The rest are the additional charges."
        )
    return [
        Table("What adds up to the total", columns, rows, total=row("total"), half=True, note=note),
        Table("Parts of the VaR Charge", columns, [row(name) for name in parts], half=True),
    ]


def parameter_breaks(portfolio: Portfolio) -> Table:
    values = portfolio.values

    def result(name: str) -> Badge:
        return Badge("Holds", BAD) if values[name] else Badge("Does not hold", GOOD)

    exposure, coverage = (
        Figure(values["tested_exposure"]),
        show(values["backtest_coverage"], Unit.FRACTION).replace("—", "unknown"),
    )
    of_var = f"{show(values['percent_threshold'], Unit.FRACTION)} of {show(values['cycle_var'], Unit.DOLLARS)}"
    rows: list[list[Any]] = [
        [
            "1. Exposure reaches the dollar threshold",
            exposure,
            Figure(values["dollar_threshold"]),
            result("first_break"),
        ],
        [
            f"2. Exposure reaches {of_var}, the {'Volatility' if portfolio.run.division == NSCC else 'VaR'} Charge",
            exposure,
            Figure(values["var_threshold"]),
            result("second_break"),
        ],
        ["3. Few trading days, or coverage short or unknown", None, None, Badge("Does not apply")],
    ]
    if values["third_applies"]:
        limits = f"{values['fewest_trading_days']} days; {show(values['coverage_target'], Unit.FRACTION)}"
        rows[2][1:] = [f"{values['trading_days']} days; {coverage}", limits, result("third_break")]
    notes = ["A volatile market is declared."] if values["volatile"] else []
    notes += [f"Relief of {show(values['relief'], Unit.DOLLARS)} is taken off first."] if values["relief"] else []
    return Table(
        "The three Parameter Breaks",
        ["Test", number("Measured"), number("Threshold"), "Result"],
        rows,
        note=" ".join(notes),
    )


def positions(portfolio: Portfolio, scope: Scope) -> list[Block]:
    held = portfolio.detailed.tables["positions"].filter(portfolio.own).sort(pl.col("value").abs(), descending=True)
    rows = [
        (*row[:-1], AsOf.of(row[-1]) if row[-1] else "At its contract price")
        for row in held.select("security", "name", "quantity", "price", "factor", "value", "priced_at").iter_rows()
    ]
    columns: list[str | Col] = [
        "Security",
        "Name",
        number("Quantity"),
        number("Price"),
        number("Factor"),
        money("Market value"),
        "Priced at",
    ]
    narrowed = Narrowed(portfolio.run, scope)
    repos = narrowed.snapshots()["repos"].filter(scope.within(narrowed.book.reference) & (pl.col("start_amount") != 0))
    by_end = (
        repos.group_by("collateral", "end_date")
        .agg(pl.col("start_amount").sum(), pl.len())
        .sort("end_date", "collateral")
    )
    blocks: list[Block] = [Table("Positions", columns, rows, "It holds no securities.", paged=True)]
    return blocks + (
        [Table("Repos", ["Collateral", "Ends", money("Net start amount"), number("Repos")], by_end.rows())]
        if by_end.height
        else []
    )


def workings(audience: Audience, portfolio: Portfolio, scope: Scope, name: str, whole: bool) -> list[Block]:
    """`whole` gives every scenario and contributor, for an export."""
    component = portfolio.components[name]
    blocks: list[Block] = [Formula(component.label, portfolio.formula(name), portfolio.method(name))]
    if parts := portfolio.parts(name):
        rows = [
            (
                Link(portfolio.components[part].label, audience.figures(portfolio.run.pk, scope, part)),
                portfolio.amounts[part],
            )
            for part in parts
        ]
        blocks.append(Table("Its parts", ["Component", money("Amount")], rows))
    if name == "intraday_mtm":
        blocks.append(parameter_breaks(portfolio))
    for working, frame in portfolio.tables(name):
        if working.name.endswith("_losses"):
            blocks.append(_histogram(*portfolio.histogram(working)))
        blocks.append(_working(working, frame, whole))
    notes = ["The filings leave this model unsaid or confidential, so it is our own."] if component.house else []
    if "[" in " ".join([*portfolio.formula(name), portfolio.method(name)]) and not audience.is_staff:
        notes.append("A figure in square brackets is confidential, so it is named but not given.")
    if notes:
        blocks.append(Note(notes))
    return blocks + sources_table(portfolio.run, component, audience.is_staff)


def _working(working: Working, frame: pl.DataFrame, whole: bool) -> Table:
    columns = [Col(term.label, term.unit) for term in working.columns]
    if working.name.endswith(("_losses", "_contributors")):
        half = working.name.endswith("_losses")  # beside its histogram
        if whole or frame.height <= LARGEST:
            return Table(working.title, columns, frame.rows(), half=half)
        note = f"The largest {LARGEST} of {frame.height:,}. The workbook has them all."
        return Table(working.title, columns, frame.head(LARGEST).rows(), note=note, half=half)
    sums = [frame[name].sum() if name in _ADDING else "" for name in frame.columns[1:]]
    adds = any(name in _ADDING for name in frame.columns)
    return Table(working.title, columns, frame.rows(), total=["Total", *sums] if adds else None)


def _histogram(middles: list[float], shares: list[float]) -> Chart:
    widest = max(map(abs, middles))
    scale, unit = (1e6, "$ million") if widest >= 5e6 else (1e3, "$ thousand") if widest >= 5e3 else (1, "$")
    return Chart(
        "Losses",
        "bars",
        [f"{middle / scale:,.1f}" for middle in middles],
        {"Scenarios (%)": shares},
        f"Loss ({unit}); negative is a gain",
        "Scenarios (%)",
        half=True,
    )
