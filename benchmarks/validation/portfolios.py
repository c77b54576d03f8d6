"""Seeded portfolios, as dollars in each instrument. Each is brought back to those dollars at every close."""

import numpy as np
import polars as pl

STYLES = ("long", "short", "hedged", "concentrated")
EACH = 100


def treasuries(durations: dict[str, float], random: np.random.Generator) -> pl.DataFrame:
    """A hedged one is long some tenors and short others, with about equal duration on each side."""
    names, rows = np.array(list(durations)), []
    for style in STYLES:
        for number in range(EACH):
            held = random.choice(names, 1 if style == "concentrated" else random.integers(4, 7), replace=False)
            dollars = random.uniform(50e6, 250e6, len(held)) * _signs(style, len(held), random)
            if style == "hedged":
                risk = dollars * [durations[name] for name in held]
                dollars[dollars < 0] *= risk[risk > 0].sum() / -risk[risk < 0].sum()
            rows += [(f"{style}-{number}".upper(), str(name), each) for name, each in zip(held, dollars, strict=True)]
    return pl.DataFrame(rows, ["account", "instrument", "dollars"], orient="row")


def tips(years: tuple[int, ...], random: np.random.Generator) -> pl.DataFrame:
    """In dollars of duration. A hedged one sets each of its TIPS against the note of that tenor."""
    rows = []
    for style in ("outright", "hedged"):
        for number in range(EACH):
            account, side = f"{style}-{number}".upper(), random.choice([1, -1])
            for tenor in random.choice(years, random.integers(1, 4), replace=False):
                risk = side * random.uniform(500e6, 2500e6)
                rows.append((account, f"TIPS-{tenor}Y", risk))
                if style == "hedged":
                    rows.append((account, f"{tenor}Y", -risk))
    return pl.DataFrame(rows, ["account", "instrument", "dollars"], orient="row")


def shares(names: list[str], random: np.random.Generator) -> pl.DataFrame:
    """A hedged one has equal dollars long and short."""
    rows = []
    for style in STYLES:
        for number in range(EACH):
            held = random.choice(
                names, random.integers(1, 4) if style == "concentrated" else random.integers(15, 41), replace=False
            )
            dollars = random.uniform(1e6, 10e6, len(held)) * _signs(style, len(held), random)
            if style == "hedged":
                dollars[dollars < 0] *= dollars[dollars > 0].sum() / -dollars[dollars < 0].sum()
            rows += [(f"{style}-{number}".upper(), str(name), each) for name, each in zip(held, dollars, strict=True)]
    return pl.DataFrame(rows, ["account", "instrument", "dollars"], orient="row")


def _signs(style: str, count: int, random: np.random.Generator) -> np.ndarray:
    if style == "hedged":
        return np.resize([1, -1], count)
    return np.full(count, {"long": 1, "short": -1}.get(style) or random.choice([1, -1]))
