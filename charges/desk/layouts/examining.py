"""A delivery's layouts held against what the desk knows of them: what is new, what is suspect, and what it corrects."""

from dataclasses import dataclass

import polars as pl

from charges.desk.layouts import findings
from charges.desk.layouts.findings import LAYOUT_TESTS
from charges.desk.suspects.tracking import Rejudged
from charges.feeds.checking import Checked
from charges.feeds.columns.tallies import holder_of
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import to_as_of
from charges.feeds.store.layouts import Memory, ReadAs
from charges.feeds.suspects.finding import Finding, Suspicion
from charges.runs.models import Suspect
from charges.runs.suspects import findings_of, unsettled
from margin_admin.clock import AsOf

_Holders = set[tuple[AsOf, str, str]]  # a time, an account and a participant


@dataclass(frozen=True)
class ExaminedLayouts:
    """How a delivery's files were read, under what the desk knew at the time."""

    memory: Memory
    readings: list[ReadAs]  # of the files that had an answer, or needed one
    suspicions: list[Suspicion]  # not yet on record
    corrected: Rejudged  # the open suspects of which it replaces some rows, and what is left of them

    @classmethod
    def of(cls, checked: Checked, memory: Memory) -> "ExaminedLayouts":
        readings = []
        suspicions: list[Suspicion] = []
        for layout in checked.layouts:
            if layout.answers.columns or layout.unasked:
                reading = ReadAs(layout, memory.answers_for(layout.feed, layout.headers))
                readings.append(reading)
                suspicions += findings.suspicions_of(layout, reading.key, memory.seen.get(reading.key, {}))
        found = {finding.key for suspicion in suspicions for finding in suspicion.findings}
        return cls(memory, readings, not_on_record(suspicions), _corrected(checked, found))

    @property
    def is_news(self) -> bool:
        """Whether it raises or corrects a suspect, which it can do with no new row."""
        return bool(self.suspicions or self.corrected.suspects)

    def with_those_of(self, rejudged: Rejudged | None) -> Rejudged:
        """Adds the suspects that it corrects to those that its values have been judged against."""
        if not rejudged:
            return self.corrected
        return Rejudged(rejudged.suspects | self.corrected.suspects, rejudged.found + self.corrected.found)

    @property
    def has_own_answers(self) -> bool:
        return any(reading.has_own_answers for reading in self.readings)


def not_on_record(suspicions: list[Suspicion]) -> list[Suspicion]:
    """Returns the suspicions, less the findings of any suspect that is open or confirmed."""
    if not suspicions:
        return []
    times = {suspicion.findings[0].at for suspicion in suspicions}
    on_record = Suspect.objects.filter(test__in=LAYOUT_TESTS, as_of__in=times)
    known = {
        each.key for suspect in on_record.exclude(status=Suspect.Status.CORRECTED) for each in findings_of(suspect)
    }
    news = []
    for suspicion in suspicions:
        if new := [finding for finding in suspicion.findings if finding.key not in known]:
            news.append(Suspicion(new, suspicion.where))
    return news


def _corrected(checked: Checked, found: set[tuple[object, ...]]) -> Rejudged:
    """The open suspects some of whose portfolios come again, for the same time, with nothing suspect in them."""
    suspects = {}
    left: list[Finding] = []
    for suspect in unsettled().filter(test__in=LAYOUT_TESTS, feed__in=list(checked.origins)):
        own = findings_of(suspect)
        standing = left_standing(own, checked, found)
        if len(standing) < len(own):
            suspects[suspect.pk] = suspect.until
            left += standing
    return Rejudged(suspects, left)


def left_standing(doubted: list[Finding], later: Checked, found: set[tuple[object, ...]]) -> list[Finding]:
    """Returns those of one suspect's findings whose portfolios later files lack, or that are `found` in them too."""
    first = doubted[0]
    sent = holders_sent(later, first.feed, first.test, first.at)
    return [each for each in doubted if each.key in found or (each.at, each.subject, each.participant) not in sent]


def holders_sent(checked: Checked, feed: str, test: str, at: AsOf) -> _Holders:
    """Returns the portfolios for which these files could correct a suspect of that feed, test and time."""
    if feed not in checked.origins:
        return set()
    rows = checked.origins[feed].with_columns(holder_of(FEEDS[feed]))
    sent = _holders(rows, FEEDS[feed].dated_by, at)
    if test == findings.UNSEEN:  # its rows were never stored, so they need not be replaced
        for layout in checked.layouts:
            if layout.feed == feed and layout.left_out:
                sent |= _holders(layout.tally, "at", at)
    return sent


def _holders(rows: pl.DataFrame, dated_by: str, at: AsOf) -> _Holders:
    participant = pl.col("participant").fill_null("") if "participant" in rows.columns else pl.lit("")
    rows = rows.filter(pl.col(dated_by) == (at.day if rows[dated_by].dtype == pl.Date else at.stamp))
    holders = rows.select(dated_by, "account", participant=participant).unique()
    return {(to_as_of(time), account, participant) for time, account, participant in holders.iter_rows()}
