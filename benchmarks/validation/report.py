"""The tables of docs/validation.md."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator

import polars as pl

from charges.studies.backtests.rises import rise

Editions = dict[int, pl.DataFrame]  # each one's observations
YEAR = pl.col("date").dt.year()
_MARCH_2020 = pl.col("date").is_between(dt.date(2020, 3, 1), dt.date(2020, 3, 31))


def _table(*rows: Iterable[str]) -> str:
    header, *body = map(list, rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *body)) + "\n"


def covered(margin: str = "model") -> pl.Expr:
    return (pl.col("loss") <= pl.col(margin)).mean().alias("covered")


def _percent(coverage: float | None) -> str:
    if coverage is None:
        return "—"
    return f"{coverage:.2%}" if coverage >= 0.99 else f"**{min(coverage, 0.9899):.2%}**"


def _worst(rows: pl.DataFrame, *by: pl.Expr | str) -> str:
    *which, coverage = rows.group_by(*by).agg(covered()).sort("covered", pl.all()).row(0)
    return f"{_percent(coverage)}, {' '.join(map(str, which))}"


def _steady(rows: pl.DataFrame) -> pl.DataFrame:
    """Less the portfolios of shares that were not yet listed."""
    return rows.filter(pl.len().over("account") > 0.95 * rows["date"].n_unique())


def together(rows: pl.DataFrame, margin: str = "model") -> pl.DataFrame:
    return _steady(rows).group_by("date").agg(pl.col(margin).mean()).sort("date").with_columns(rise=rise(margin))


def _largest_rise(rows: pl.DataFrame, margin: str = "model") -> str:
    return f"{together(rows, margin)['rise'].max():.0%}"


def _median_rise(rows: pl.DataFrame) -> str:
    return f"{_steady(rows).group_by('account').agg(rise=rise('model').max())['rise'].median():.0%}"


def _above(rows: pl.DataFrame, base: pl.DataFrame, margin: str = "model") -> str:
    return f"{rows[margin].mean() / base[margin].mean() - 1:+.1%}"


def summary(title: str, editions: Editions) -> str:
    base = editions[2026]
    measures: dict[str, Callable[[pl.DataFrame], str]] = {
        "Coverage": lambda rows: _percent(rows.select(covered()).item())
    }
    for style in base["style"].unique().sort():
        measures[f"… {style}"] = lambda rows, style=style: _percent(rows.filter(style=style).select(covered()).item())
    measures |= {
        "Worst year": lambda rows: _worst(rows, YEAR),
        "Worst year of one style": lambda rows: _worst(rows, YEAR, "style"),
        "March 2020": lambda rows: _percent(rows.filter(_MARCH_2020).select(covered()).item()),
        "Mean margin": lambda rows: _above(rows, base),
        "Largest 30-day rise": _largest_rise,
        "… of the median portfolio": _median_rise,
        "Whole requirement: coverage": lambda rows: _percent(rows.select(covered("whole")).item()),
        "… mean": lambda rows: _above(rows, base, "whole"),
        "… largest 30-day rise": lambda rows: _largest_rise(rows, "whole"),
    }
    header = [title, *(f"Edition {edition}" for edition in editions)]
    return _table(header, *([name, *map(measure, editions.values())] for name, measure in measures.items()))


def by_year(trials: dict[str, Editions]) -> str:
    columns = {
        f"{title} {edition}": dict(rows.group_by(YEAR).agg(covered()).rows())
        for title, editions in trials.items()
        for edition, rows in editions.items()
    }
    years = sorted(set().union(*columns.values()))
    return _table(
        ["Year", *columns], *([str(year), *(_percent(c.get(year)) for c in columns.values())] for year in years)
    )


def trade_off(title: str, editions: Editions, share: float) -> str:
    """The buffer is in proportion to its share, so other shares need no replay."""
    rows, base = editions[2027], editions[2026]
    bare = pl.col("model") - pl.col("buffer")
    multiplier = rows.select(pl.col("model").mean() / bare.mean()).item()
    margins = {f"Share of {each:.0%}": bare + pl.col("buffer") * each / share for each in (0, 0.3, 0.5, 0.7)}
    margins[f"No buffer, × {multiplier:.2f}"] = bare * multiplier
    lines = []
    for name, margin in margins.items():
        own = rows.with_columns(model=margin)
        lines.append(
            [name, _percent(own.select(covered()).item()), _worst(own, YEAR), _above(own, base), _largest_rise(own)]
        )
    return _table([title, "Coverage", "Worst year", "Mean margin", "Largest 30-day rise"], *lines)


def spans(trials: dict[str, Editions]) -> Iterator[str]:
    for title, editions in trials.items():
        rows = editions[2027]
        portfolios, dates = rows["account"].n_unique(), rows["date"]
        yield f"{title}: {rows.height:,} observations of {portfolios} portfolios, from {dates[0]} to {dates[-1]}."
