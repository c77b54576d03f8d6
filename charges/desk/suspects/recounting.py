"""Money comes into doubt and out of it with its suspects, and calls and cycles' deposits follow."""

import datetime as dt
from collections.abc import Collection

import polars as pl

from charges.calls.doubts.cycles import CycleDoubts
from charges.calls.doubts.findings import may_be_too_high
from charges.calls.ledger.settling import settle
from charges.desk.running.reruns import rerun_or_mark
from charges.engine.inputs import CYCLE
from charges.feeds.book import ALWAYS
from charges.feeds.store.book import current_book
from charges.runs.models import Suspect, current
from charges.runs.store.manifest import read_manifest
from charges.runs.suspects import BALANCE_FEEDS, findings_of
from margin_admin.clock import AsOf
from margin_admin.governance.models import Actor
from members.models import Account


def recount(by: Actor, suspects: Collection[Suspect], also: Collection[str] = ()) -> None:
    """Counts again, from its own time, the money of suspects that have just been found or settled.

    `also` names accounts that have just been dropped from one of them.
    """
    accounts = {suspect: accounts_in_doubt(suspect) for suspect in suspects}
    first = min((suspect.as_of for suspect, own in accounts.items() if own), default=None)
    if not first:
        return
    everyone = set[str]().union(also, *accounts.values())
    morning = AsOf(first.day, dt.time.min)
    for division in set(Account.objects.filter(pk__in=everyone).values_list("division", flat=True)):
        doubts = CycleDoubts(division)
        cycles = current(division=division, kind=CYCLE, as_of__gte=morning, rerun_because="")
        outdated = [run.pk for run in cycles if read_manifest(run.manifest).doubted != doubts.at(run.as_of)]
        rerun_or_mark(by, current(pk__in=outdated), "A deposit has come into doubt, or out of it.")
    settle(by, everyone, morning.instant, cash_moved=True)


def accounts_in_doubt(suspect: Suspect) -> set[str]:
    """The accounts whose balance it is about, or that have since pledged a security whose price it caps."""
    if suspect.feed in BALANCE_FEEDS:
        return {each.subject for each in findings_of(suspect)}
    if suspect.feed != "prices" or not (book := current_book()).has("collateral"):
        return set()
    names = [each.subject for each in findings_of(suspect) if may_be_too_high(each)]
    if not names:
        return set()
    held_then = book.latest("collateral", suspect.as_of, book.reference.accounts["account"])
    pledged = pl.concat([held_then, book.between("collateral", suspect.as_of, ALWAYS)])
    return set(pledged.filter(pl.col("security").is_in(names))["account"])
