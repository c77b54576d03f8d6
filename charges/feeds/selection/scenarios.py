"""The scenarios of a close: the book's own, and the shipped ones that it does not replace."""

from dataclasses import dataclass

import polars as pl

from charges.engine.inputs import CYCLE, SHARE_TYPES, Inputs
from charges.engine.stress import shipped
from charges.engine.stress.scenario import HISTORICAL, Scenario, from_feed
from charges.engine.stress.share_returns import with_targets
from charges.engine.stress.shipped import Window
from charges.feeds.book import ALWAYS, Book
from charges.feeds.feed import EVER, Reader
from charges.feeds.parts import Part
from margin_admin.clock import AsOf
from members.terms import NSCC


@dataclass(frozen=True)
class Chosen:
    scenarios: list[Scenario]
    uncovered: list[str]  # the windows that the stored history lacks, and what it lacks of the others


def own_scenarios(book: Book) -> list[Scenario]:
    """Returns the scenarios of the book's `scenarios` feed."""
    return from_feed(book.between("scenarios", EVER, ALWAYS))


def shipped_not_replaced_by(own: list[Scenario]) -> tuple[list[Scenario], list[Window]]:
    """Returns the shipped hypothetical scenarios and historical windows whose names are not among `own`."""
    replaced = {scenario.name.casefold() for scenario in own}
    hypothetical = [each for each in shipped.hypothetical() if each.name.casefold() not in replaced]
    return hypothetical, [each for each in shipped.windows() if each.name.casefold() not in replaced]


def scenarios_for(book: Book, inputs: Inputs) -> Chosen:
    """Returns the scenarios in which a close is tested, and what the stored history cannot cover."""
    own = own_scenarios(book)
    hypothetical, windows = shipped_not_replaced_by(own)
    past = [window for window in windows if window.last <= inputs.day]
    historical = {window.name: _of_history(book, inputs, window) for window in past}
    scenarios = sorted([*own, *hypothetical, *filter(None, historical.values())], key=lambda scenario: scenario.name)
    uncovered = [name for name, scenario in historical.items() if not scenario]
    for feed, words in _also_needed(book, inputs).items():
        for window in past:
            if historical[window.name] and any(rows.is_empty() for rows in _ends(book, feed, window)):
                uncovered.append(f"the {words} of {window.name}")
    return Chosen(scenarios, uncovered)


def bears_on_scenarios(part: Part) -> bool:
    """Tells whether a part holds scenarios, or market data from a historical window."""
    if part.feed == "scenarios":
        return True
    if part.feed not in ("yields", "real_yields", "repo_rates", "prices", "splits"):
        return False
    return any(part.first.day <= window.last and window.first <= part.last.day for window in shipped.windows())


def _also_needed(book: Book, inputs: Inputs) -> dict[str, str]:
    """Returns the feeds without which some of what is held does not move as it did, each with its name in words."""
    tips = inputs.reference.securities.filter(pl.col("type") == "tips")["security"]
    holds_tips = book.held(inputs.division, inputs.as_of).is_in(tips.implode()).any()
    needed = {}
    if holds_tips:
        needed["real_yields"] = "real yields"
    if inputs.repos.height:
        needed["repo_rates"] = "repo rates"
    return needed


def _of_history(book: Book, inputs: Inputs, window: Window) -> Scenario | None:
    """Returns the window's scenario, or None if the book lacks its share closes at NSCC, or its yields elsewhere."""
    tenors = _curve_moves(book, "yields", window)
    own: dict[str, float] = {}
    median: float | None = None
    if inputs.division == NSCC:
        own, median = _share_moves(book, inputs, window)
        if median is None:
            return None
    elif not tenors:
        return None
    tenors |= {f"real {tenor}": move for tenor, move in _curve_moves(book, "real_yields", window).items()}
    reason = f"{window.first} to {window.last}. {window.reason}"
    return Scenario(
        window.name, HISTORICAL, reason, tenors, _repo_move(book, window), shares=median or 0, securities=own
    )


def _ends(book: Book, feed: str, window: Window) -> list[pl.DataFrame]:
    return [book.between(feed, AsOf(day), AsOf(day)) for day in (window.first, window.last)]


def _curve_moves(book: Book, feed: str, window: Window) -> dict[str, float]:
    """Returns the move over the window, in bps, of each tenor that both its ends have."""
    before, after = _ends(book, feed, window)
    if before.is_empty() or after.is_empty():
        return {}
    moves = (after.drop("date") - before.drop("date")).row(0, named=True)
    return {tenor: round(move * 100, 4) for tenor, move in moves.items() if move is not None}


def _repo_move(book: Book, window: Window) -> float:
    before, after = (rows.filter(collateral="generic")["rate"] for rows in _ends(book, "repo_rates", window))
    return round((after[0] - before[0]) * 100, 4) if len(before) and len(after) else 0


def _share_moves(book: Book, inputs: Inputs, window: Window) -> tuple[dict[str, float], float | None]:
    """Returns in percent the move of each held security with both closes, and the median of all shares'."""
    reader = Reader(NSCC, inputs.as_of, CYCLE, inputs.parameters, inputs.calendar)
    before, after = (book.closes_of(day, reader) for day in (window.first, window.last))
    if before.is_empty() or after.is_empty():
        return {}, None
    both = book.restated(before, window.last).join(after, on="security", suffix="_after")
    moves = both.select("security", percent=((pl.col("price_after") / pl.col("price") - 1) * 100).round(6))
    listed = inputs.reference.securities
    plain = listed.filter(pl.col("type").is_in(SHARE_TYPES) & pl.col("maps_to").is_null())
    median = moves.join(plain, on="security", how="semi").select(pl.col("percent").median()).item()
    held = with_targets(book.held(NSCC, inputs.as_of), listed)
    return dict(moves.filter(pl.col("security").is_in(held.implode())).sort("security").iter_rows()), median
