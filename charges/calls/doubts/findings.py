"""The unsettled findings that put money in doubt, and what a suspect price of collateral counts for."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import polars as pl

from charges.feeds.suspects.finding import Finding
from charges.runs.suspects import BALANCE_FEEDS, findings_of, is_in_doubt, unsettled

PRICE_TESTS = ("move", "level", "factor")  # the others do not say that a value is too high


class Doubts:
    """The unsettled findings about balances and prices, each read once."""

    @cached_property
    def by_account(self) -> dict[str, list[Finding]]:
        """The findings about each account's balances."""
        return _by_subject(self._findings(BALANCE_FEEDS))

    @cached_property
    def by_security(self) -> dict[str, list[Finding]]:
        """The findings that a security's price or factor may be too high."""
        return _by_subject(filter(may_be_too_high, self._findings(["prices"])))

    def _findings(self, feeds: list[str]) -> list[Finding]:
        return [each for suspect in unsettled().filter(feed__in=feeds) for each in findings_of(suspect)]

    def too_high(self, quote: dict[str, Any]) -> list[tuple[str, float, Finding]]:
        """Each column of a quote that is in doubt, with its last sound value and the finding."""
        found = []
        for finding in self.by_security.get(quote["security"], ()):
            column = "factor" if finding.test == "factor" else "price"
            if is_in_doubt(quote, finding) and quote[column] > _sound_value(finding):
                found.append((column, _sound_value(finding), finding))
        return found

    def sound_prices(self, quotes: pl.DataFrame) -> pl.DataFrame:
        """The quotes, with each suspect price or factor at no more than the one that it was compared with."""
        if quotes.is_empty() or not self.by_security:
            return quotes
        rows = quotes.to_dicts()
        for row in rows:
            for column, sound, _ in self.too_high(row):
                row[column] = min(row[column], sound)
        return pl.DataFrame(rows, quotes.schema)


def may_be_too_high(finding: Finding) -> bool:
    """Whether it is about a price or a factor that is above its last sound one."""
    return finding.feed == "prices" and finding.test in PRICE_TESTS and (finding.value or 0) > _sound_value(finding)


def _sound_value(finding: Finding) -> float:
    return 1.0 if finding.against is None else finding.against  # only a first factor has nothing before it


def _by_subject(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    found = defaultdict[str, list[Finding]](list)
    for finding in findings:
        found[finding.subject].append(finding)
    return dict(found)
