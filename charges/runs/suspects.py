"""Stored suspects: their findings, and the accounts on which they bear."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import polars as pl
from django.db.models import QuerySet

from charges.feeds.book import ALWAYS
from charges.feeds.definitions import FEEDS
from charges.feeds.store.book import current_book
from charges.feeds.suspects.finding import Finding, Suspicion
from charges.runs.models import Bearing, Run, Suspect, latest_cycles
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import BAD, PLAIN, Badge, Block, Table
from margin_admin.pages.links import link

BALANCE_FEEDS = [feed.name for feed in FEEDS.values() if feed.pays_calls]


def unsettled() -> QuerySet[Suspect]:
    """Returns the suspects that are still open."""
    return Suspect.objects.filter(status=Suspect.Status.OPEN)


def findings_of(suspect: Suspect) -> list[Finding]:
    """Reads a suspect's findings back from their stored form."""
    return [_as_finding(each) for each in suspect.findings]


def _as_finding(stored: dict[str, Any]) -> Finding:
    until = stored["until"] and AsOf.parse(stored["until"])
    repeats = tuple(map(AsOf.parse, stored.get("repeats", ())))  # release 0.2.0 stored none
    times: dict[str, Any] = {"at": AsOf.parse(stored["at"]), "until": until, "repeats": repeats}
    return Finding(**stored | times)


def _as_stored(finding: Finding) -> dict[str, Any]:
    until = finding.until and str(finding.until)
    return asdict(finding) | {"at": str(finding.at), "until": until, "repeats": list(map(str, finding.repeats))}


def fill_in(suspect: Suspect, suspicion: Suspicion) -> Suspect:
    """Fills in a suspect's fields from what was found, and returns it unsaved."""
    findings = suspicion.findings
    suspect.feed = findings[0].feed
    suspect.test = findings[0].test
    suspect.as_of = min(each.at for each in findings)
    suspect.until = max(each.last for each in findings)
    suspect.headline = suspicion.headline[:300]
    suspect.words = suspicion.words
    suspect.where = suspicion.where[:300]
    suspect.findings = [_as_stored(each) for each in findings]
    return suspect


def of_balances() -> dict[Suspect, set[str]]:
    """Returns the accounts of each unsettled suspect that bears on their deposits directly, and not through a run."""
    balances = unsettled().filter(feed__in=BALANCE_FEEDS)
    return {suspect: {each["subject"] for each in suspect.findings} for suspect in balances} | _of_collateral_prices()


def _of_collateral_prices() -> dict[Suspect, set[str]]:
    """Returns, for each suspect price, the accounts whose collateral the last cycle values at it or near it."""
    prices = unsettled().filter(feed="prices")
    found = defaultdict[Suspect, set[str]](set)
    if not prices.exists() or not (book := current_book()).has("collateral"):
        return found
    for cycle in latest_cycles():
        held = book.latest("collateral", ALWAYS, book.accounts(cycle.division)).filter(pl.col("quantity") > 0)
        in_use = {row["security"]: row for row in book.prices_of(held, cycle.as_of).iter_rows(named=True)}
        for suspect in prices:
            names = [each.subject for each in findings_of(suspect) if is_in_doubt(in_use.get(each.subject), each)]
            if names:
                found[suspect] |= set(held.filter(pl.col("security").is_in(names))["account"])
    return found


def is_in_doubt(quote: dict[str, Any] | None, finding: Finding) -> bool:
    """Whether a security's latest quote is the suspect one, or has stayed near it."""
    if not quote or quote["as_of"] < finding.at.stamp:
        return False
    if quote["as_of"] <= finding.last.stamp:
        return True
    latest = quote["factor" if finding.test == "factor" else "price"]
    if finding.value is None or finding.against is None:
        return False
    return bool(abs(latest - finding.value) < abs(latest - finding.against))


def bearings_since(division: str, since: AsOf) -> QuerySet[Bearing]:
    """Returns the bearings of unsettled suspects on the runs, from this time on, whose figures stand."""
    return Bearing.objects.filter(
        suspect__status=Suspect.Status.OPEN,
        run__status=Run.Status.SUCCEEDED,
        run__division=division,
        run__as_of__gte=since,
    )


def in_run(run: Run, account: str = "") -> list[Suspect]:
    """Returns the suspects, settled or not, of a run; or those of one account, in any run of the same time."""
    bearings = Bearing.objects.filter(run__division=run.division, run__as_of=run.as_of).select_related("suspect")
    if account:
        return list({each.suspect: None for each in bearings if account in each.accounts})
    return [each.suspect for each in bearings.filter(run=run)]


def status_badge(suspect: Suspect) -> Badge:
    """Returns a suspect's status as a badge, red while it is open."""
    return Badge(suspect.get_status_display(), BAD if suspect.status == Suspect.Status.OPEN else PLAIN)


def suspect_blocks(suspects: Iterable[Suspect]) -> list[Block]:
    """Returns a table of the suspects, or nothing if there are none."""
    rows = [[link(suspect), suspect.as_of, status_badge(suspect)] for suspect in suspects]
    return [Table("Suspect data that bears on this", ["Suspect", "As of", "Status"], rows)] if rows else []
