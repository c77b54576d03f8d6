"""Suspect requirements: a cycle's judged against the last cycle's, whatever the cause."""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import polars as pl

from charges.engine.arrays import frame, kept, picked, rows_of
from charges.engine.cents import Floats
from charges.engine.inputs import Inputs, Outcome
from charges.engine.replays.other_waivers import before_waivers, has_waived
from charges.feeds.book import Book
from charges.feeds.selection.presence import present_at
from charges.feeds.suspects import out_of_date
from charges.feeds.suspects.completeness import absent
from charges.feeds.suspects.finding import REQUIREMENTS, Finding, money, moved, rows_to_report
from parameters.schedules.rules.tolerances import Tolerances

_CAUSE = "Is a price, a position or a parameter wrong?"


def all_findings(
    book: Book, inputs: Inputs, cycle: Outcome, last: Outcome | None, earlier: Iterable[Finding] = ()
) -> list[Finding]:
    """Finds all that shows only when a cycle runs: old input, requirements that moved far, and absent portfolios.

    `earlier` is what was found at the cycles before.
    """
    found = list(out_of_date.findings(inputs))
    if last:
        limits = inputs.parameters[Tolerances]
        lacking = list(absent.findings(book, cycle, last, limits))
        found += findings(cycle, last, limits, gone_or_back(book, cycle, last, [*earlier, *lacking]))
        found += lacking
    return found


def gone_or_back(book: Book, cycle: Outcome, last: Outcome, found: Iterable[Finding]) -> set[str]:
    """Returns the accounts found absent that have no rows at one of the two cycles. That explains their move."""
    accounts = {each.subject for each in found if each.test == absent.ABSENT}
    if not accounts:
        return set()
    now, before = ({account for account, _ in present_at(book, each.division, each.as_of)} for each in (cycle, last))
    return accounts - (now & before)


def findings(cycle: Outcome, last: Outcome, limits: Tolerances, explained: Collection[str] = ()) -> Iterator[Finding]:
    """Finds the requirements that moved far. An account must move further than its division to stand out alone.

    A waiver that starts or ends is no surprise, and must hide none, so both are taken before their waivers.
    """
    accounts = before_waivers(cycle)
    earlier = before_waivers(last)
    now = accounts["requirement"].to_numpy() / 100
    before = picked(earlier["requirement"].to_numpy() / 100, rows_of(accounts["account"], earlier["account"]), 0.0)
    in_both = (now > 0) & (before > 0)  # not an account that has begun or ended
    if explained:
        in_both &= ~accounts["account"].is_in(list(explained)).to_numpy()
    if not in_both.any():
        return
    now = now[in_both]
    before = before[in_both]
    total = now.sum()
    total_before = before.sum()
    move = np.log(now / before)
    is_odd = np.abs(move) > 1.5 * _allowed(np.abs(now - before), limits)
    whole = ""
    whole_move = math.log(total / total_before)
    if abs(whole_move) > _allowed(abs(total - total_before), limits):
        moved_with_it = move * whole_move > math.log(limits.requirement_ratio) ** 2 / 2
        is_odd |= moved_with_it
        whole = f"; all of {cycle.division} is {money(total)}, against {money(total_before)}"
    if not is_odd.any():
        return
    if has_waived(cycle) or has_waived(last):
        whole += ", before waivers"
    odd = kept(frame(kept(accounts["account"], in_both), requirement=now, before=before), is_odd)
    change = (pl.col("requirement") - pl.col("before")).abs()
    for row in rows_to_report(odd.sort(change, "account", descending=[True, False])):
        headline = f"The requirement of {row['account']} {moved(row['requirement'] / row['before'])}"
        comparison = (
            f"{money(row['requirement'])} at {cycle.as_of.label}, against {money(row['before'])} at "
            f"{last.as_of.label}{whole}"
        )
        yield Finding(
            REQUIREMENTS,
            "move",
            row["account"],
            cycle.as_of,
            headline,
            comparison,
            _CAUSE,
            row["requirement"],
            row["before"],
        )


def _allowed(change: Floats, limits: Tolerances) -> Floats:
    """Returns the largest move, as a logarithm, that passes for a change of so many dollars."""
    usual = math.log(limits.requirement_ratio)
    if_not_large = np.where(change >= 5 * limits.least_amount, 2 * usual, np.inf)
    return np.where(change >= limits.large_change, usual, if_not_large)
