"""A rise or fall in a balance is not suspect if the store's calls, payments or movements explain it.

Nor is a rise that only undoes a fall which is itself still suspect.
"""

import datetime as dt
from collections import defaultdict
from itertools import pairwise

from charges.calls.doubts.counting import is_about
from charges.calls.doubts.explanations import Move
from charges.calls.ledger.reported import load_balances, striking_times
from charges.feeds.book import Book
from charges.feeds.suspects.amounts import BACK_AGAIN
from charges.feeds.suspects.finding import Finding
from charges.runs.models import Suspect
from charges.runs.suspects import BALANCE_FEEDS, findings_of, unsettled
from margin_admin.clock import AsOf

MOVE = "move"  # the only test of a balance that can be explained


def unexplained(book: Book, found: list[Finding]) -> list[Finding]:
    """The findings, less those about a move in a balance that is explained."""
    moves = defaultdict[str, list[Finding]](list)
    for finding in found:
        if finding.feed in BALANCE_FEEDS and finding.test == MOVE:
            moves[finding.subject].append(finding)
    if not moves:
        return found
    first_day = min(each.at.day for own in moves.values() for each in own)
    accounts = book.reference.accounts
    accounts = accounts.filter(accounts["account"].is_in(list(moves)))
    falls = _falls_in_doubt(found)
    explained = set()
    for (division,), own in accounts.group_by("division"):
        struck_at = striking_times(division)
        for account, balances in load_balances(book, own["account"].to_list(), first_day, struck_at).items():
            findings = {each.at: each for each in moves[account]}
            for (before_as_of, before), (as_of, after) in pairwise(balances):
                if as_of not in findings or not is_about(findings[as_of], as_of, after):
                    continue
                finding = findings[as_of]
                fall = falls.get((account, before_as_of))
                is_undone = fall and fall not in explained and _undoes(finding, fall)
                if is_undone or Move(account, before, after, struck_at).is_explained():
                    explained.add(finding)
    return [each for each in found if each not in explained]


def real_falls(since: dt.date) -> list[Finding]:
    """The falls in balances, from that day on, that were suspect and have been confirmed or explained."""
    settled = Suspect.objects.filter(status__in=(Suspect.Status.CONFIRMED, Suspect.Status.EXPLAINED))
    recent = settled.filter(feed__in=BALANCE_FEEDS, test=MOVE, until__gte=AsOf(since, dt.time.min))
    return [each for suspect in recent for each in findings_of(suspect) if _is_a_fall(each)]


def _falls_in_doubt(found: list[Finding]) -> dict[tuple[str, AsOf], Finding]:
    """The falls that are on record or have just been found, less those known to be real, by account and time."""
    on_record = unsettled().filter(feed__in=BALANCE_FEEDS, test=MOVE)
    findings = [*(each for suspect in on_record for each in findings_of(suspect)), *found]
    falls = {(each.subject, each.at): each for each in findings if _is_a_fall(each)}
    if falls:
        for each in real_falls(min(at.day for _, at in falls)):
            falls.pop((each.subject, each.at), None)
    return falls


def _is_a_fall(finding: Finding) -> bool:
    return finding.feed in BALANCE_FEEDS and finding.test == MOVE and (finding.value or 0) < (finding.against or 0)


def _undoes(rise: Finding, fall: Finding) -> bool:
    least, most = BACK_AGAIN
    return bool(rise.value and fall.against and least <= rise.value / fall.against <= most)
