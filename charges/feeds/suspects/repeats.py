"""A wrong value that comes again: it belongs to the first one's suspect, and bears on the runs that read it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from charges.engine.inputs import CYCLE, PORTFOLIO, Inputs, Outcome
from charges.engine.portfolio.grouping import by_portfolio
from charges.engine.replays.other_waivers import before_waivers
from charges.feeds.definitions import FEEDS
from charges.feeds.suspects import bearing
from charges.feeds.suspects.completeness.absent import NO_VAR
from charges.feeds.suspects.completeness.cut_off import CUT_OFF
from charges.feeds.suspects.completeness.doubled import DOUBLED
from charges.feeds.suspects.completeness.gross import gross_by_account, unit_size
from charges.feeds.suspects.finding import REQUIREMENTS, Finding
from charges.feeds.suspects.splits import NOT_RESTATED
from margin_admin.clock import AsOf
from parameters.schedules.rules.tolerances import Tolerances

# Each file fails these again.
STANDING_TESTS = (
    "contract",
    "matured",
    "unpriced",
    "names",
    "whole",
    "diversified",
    "basket",
    "no_factor",
    NOT_RESTATED,
)
_FEEDS_THAT_REPEAT = ("prices", "var")
_KEYS = {"account": "subject", "participant": "participant", "security": "security"}  # a column, and its field


def identity(finding: Finding) -> tuple[object, ...]:
    """Returns what a finding shares with its repeats, and with no other finding."""
    if finding.layout:  # its value is only the sum of the rows in doubt
        return finding.key
    what = (finding.feed, finding.test, finding.holder, finding.security)
    if finding.test in STANDING_TESTS:  # the contract price stays while the price moves
        return *what, finding.against if finding.feed == "prices" else finding.value
    if finding.value is not None and finding.feed in _FEEDS_THAT_REPEAT:
        return *what, finding.value
    return finding.key


def occurrence(finding: Finding) -> tuple[object, ...]:
    """Returns what identifies a finding at its own time, apart from its repeats."""
    return *identity(finding), finding.at


def folded(findings: Iterable[Finding]) -> list[Finding]:
    """Returns each wrong value once, as first found, with the later times in `repeats`."""
    alike = defaultdict[tuple[object, ...], list[Finding]](list)
    for finding in findings:
        alike[identity(finding)].append(finding)
    return [own[0] if len(own) == 1 else _as_one(own) for own in alike.values()]


def _as_one(alike: list[Finding]) -> Finding:
    first = min(alike, key=lambda each: each.at)
    times = sorted({at for each in alike for at in (each.at, *each.repeats)})
    until = max((each.until for each in alike if each.until), default=None)
    return replace(first, repeats=tuple(times[1:]), until=until)


def unfolded(findings: Iterable[Finding]) -> list[Finding]:
    """Returns a finding for each time at which each value was found."""
    return [replace(each, at=at, repeats=()) for each in findings for at in (each.at, *each.repeats)]


def accounts_of(findings: Sequence[Finding], inputs: Inputs, last_cycle: AsOf | None) -> set[str]:
    """Returns the run's accounts on which one suspect's findings bear, each taken at its last time before the run."""
    by_time = defaultdict[AsOf, list[Finding]](list)
    for finding in findings:
        at = max((at for at in finding.repeats if at <= inputs.as_of), default=finding.at)
        by_time[at].append(finding if at == finding.at else replace(finding, at=at))
    return {account for own in by_time.values() for account in bearing.accounts_of(own, inputs, last_cycle)}


def still_at(findings: Sequence[Finding], inputs: Inputs, outcome: Outcome) -> set[str]:
    """Returns the accounts for which a later cycle's value is nearer the suspect one than what that replaced.

    These tests compare a value with the one before, so a repeat passes them and is not found again.
    """
    first = findings[0]
    if inputs.kind != CYCLE or first.at >= inputs.as_of:
        return set()
    accounts = pl.Series([each.subject for each in findings])
    if (first.feed, first.test) == ("var", "move"):
        return set(_near(findings, inputs.var.select(*PORTFOLIO, latest="var")))
    if (first.feed, first.test) == (REQUIREMENTS, "move"):
        required = before_waivers(outcome).select("account", latest=pl.col("requirement") / 100)
        return set(_near(findings, required))
    if first.feed == "positions" and first.test in ("slip", NOT_RESTATED):
        held = _rows_of(accounts, inputs, "positions").group_by(*PORTFOLIO, "security")
        return set(_near(findings, held.agg(latest=pl.col("quantity").sum())))
    if (first.feed, first.test) == ("repos", "collateral"):
        live = by_portfolio(_rows_of(accounts, inputs, "repos"), inputs.reference.accounts)
        live = live.filter(pl.col("end_date") > inputs.day)
        return set(_near(findings, live.group_by(PORTFOLIO).agg(latest=pl.col("start_amount").sum())))
    if first.test == "size":
        return _still_of_that_size(findings, inputs, _rows_of(accounts, inputs, first.feed))
    if first.test in (CUT_OFF, DOUBLED) and FEEDS[first.feed].amount:
        gross = gross_by_account(first.feed, inputs.division, _rows_of(accounts, inputs, first.feed))
        return set(_near(findings, pl.DataFrame({"account": list(gross), "latest": list(gross.values())})))
    if first.test == NO_VAR:
        sent = set(inputs.var.select(PORTFOLIO).rows())
        own = set(outcome.tables["requirements"]["account"])
        return {each.subject for each in findings if (each.subject, each.participant) not in sent} & own
    return set()


def _rows_of(accounts: pl.Series, inputs: Inputs, feed: str) -> pl.DataFrame:
    rows = inputs.positions if feed == "positions" else inputs.repos
    return rows.filter(pl.col("account").is_in(accounts.implode()))


def _near(findings: Iterable[Finding], values: pl.DataFrame) -> Iterator[str]:
    """Yields the account of each finding whose `latest` among these values is still near it."""
    keys = [column for column in _KEYS if column in values.columns]
    latest = {tuple(key): value for *key, value in values.select(*keys, "latest").iter_rows()}
    for finding in findings:
        now = latest.get(tuple(getattr(finding, _KEYS[column]) for column in keys))
        if now is None or finding.value is None:
            continue
        is_nearer = finding.against is not None and abs(now - finding.value) < abs(now - finding.against)
        if is_nearer or now == finding.value:
            yield finding.subject


def _still_of_that_size(findings: Sequence[Finding], inputs: Inputs, rows: pl.DataFrame) -> set[str]:
    """Returns the accounts whose gross has not gone back, and those that lost their shorts and still have none."""
    feed = findings[0].feed
    dollars = pl.col(FEEDS[feed].amount) * unit_size(feed, inputs.division)
    sizes = rows.group_by("account").agg(latest=dollars.abs().sum(), has_shorts=(dollars < 0).any())
    accounts = inputs.reference.accounts.filter(division=inputs.division).select("account")
    sizes = accounts.join(sizes, on="account", how="left").with_columns(pl.col("latest").fill_null(0))
    ratio = inputs.parameters[Tolerances].size_ratio
    resized = [each for each in findings if not 1 / ratio <= (each.value or 0) / (each.against or 1) <= ratio]
    unsigned = {each.subject for each in findings} - {each.subject for each in resized}
    without_shorts = set(sizes.filter(~pl.col("has_shorts"))["account"])
    return set(_near(resized, sizes)) | (unsigned & without_shorts)
