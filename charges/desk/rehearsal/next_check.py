"""What a check would charge just now, with and without a request that brings it new rows or other parameters."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from charges.desk.rehearsal.sources import Sources
from charges.desk.running.compute import Wanted
from charges.engine.catalogue import INTRADAY
from charges.engine.inputs import CHECK, Outcome
from charges.feeds.selection.run_times import cycle_times
from charges.runs.models import Run, current
from charges.runs.queueing import this_moment
from charges.runs.store import results
from charges.runs.suspects import BALANCE_FEEDS
from margin_admin.errors import Refusal
from margin_admin.governance.rehearsal.effects import Change, What
from margin_admin.units import dollars

_NOTHING = Decimal("0.00")


@dataclass(frozen=True)
class Check:
    """All that a check of this moment would read, so that it can be computed after a rollback."""

    wanted: Wanted
    sources: Sources
    earlier: list[Outcome]

    @classmethod
    def now(cls, division: str, sources: Sources) -> "Check":
        run = Run(division=division, as_of=this_moment(division), kind=CHECK)
        return cls(Wanted.of(run), sources, results.before(division, run.as_of))

    @property
    def work(self) -> int:
        """Rows times runs, of computing it with and without the request."""
        return 2 * self.sources.work_of_a_run(self.wanted.division)

    def charges(self) -> dict[str, Decimal] | None:
        """Returns what it charges each account, or None if it fails."""
        wanted = self.wanted
        try:
            prepared = self.sources.replay.prepare(wanted.division, wanted.as_of, CHECK, self.earlier, wanted.granted)
            outcome = prepared.compute(explains=False)
        except Refusal:
            return None
        return charges_of(outcome)


def charges_of(check: Outcome) -> dict[str, Decimal]:
    """Returns what a check charges each account."""
    rows = check.charge_rows().filter(pl.col("component").is_in(INTRADAY))
    totals = rows.group_by("account").agg(pl.col("amount").sum())
    return {account: dollars(amount) for account, amount in totals.iter_rows()}


def may_differ(division: str, before: Sources, after: Sources) -> bool:
    """Whether the division's next run is a check, and the request changes what it reads beyond what reruns show."""
    if after.is_the_same_as(before, division):
        return False
    moment = this_moment(division)
    last_run = current(division=division).values_list("as_of", flat=True).first()
    if not last_run or last_run >= moment:
        return False
    if not after.calendars[division].is_business_day(moment.day) or not after.timeline.has_checks(division, moment.day):
        return False
    if any(cycle > last_run for cycle in cycle_times(after.book, division)):
        return False
    if after.book.withdrawn != before.book.withdrawn or after.differs_on(moment.day, before, division):
        return True
    return any(part.last > last_run for part in after.parts_since(before) if part.feed not in BALANCE_FEEDS)


def compare(after: Check, before: Sources) -> list[Change]:
    """Returns each account that the check charges differently. It runs the engine, so call it with no lock."""
    with_it = after.charges()
    if with_it is None:  # the rest of that check's files may be still to come
        return []
    without = Check.now(after.wanted.division, before).charges() or {}
    members = after.sources.members()
    changes = []
    for account in without | with_it:
        was = without.get(account, _NOTHING)
        becomes = with_it.get(account, _NOTHING)
        if was != becomes:
            changes.append(Change(What.NEXT_CHECK, account, account, members.get(account, ""), account, was, becomes))
    return changes
