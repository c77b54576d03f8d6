"""A rise or fall in a balance is not suspect if the store's calls, payments or movements explain it.

Nor is a rise that only undoes a slip downwards.
"""

import datetime as dt
from collections import defaultdict

from charges.calls.collateral.timeline import ReportedBalance
from charges.calls.doubts.counting import is_about
from charges.calls.doubts.explanations import Move, par_and_cash
from charges.calls.doubts.falls import is_a_fall
from charges.calls.ledger.reported import load_balances, striking_times
from charges.feeds.book import Book
from charges.feeds.suspects.amounts import BACK_AGAIN
from charges.feeds.suspects.finding import Finding
from charges.runs.models import Suspect
from charges.runs.suspects import BALANCE_FEEDS, findings_of, unsettled
from margin_admin.clock import AsOf

MOVE = "move"  # the only test of a balance that can be explained
_LONG_WEEKEND = dt.timedelta(days=4)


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
    on_record = unsettled().filter(feed__in=BALANCE_FEEDS, test=MOVE)
    in_doubt = {each for suspect in on_record for each in findings_of(suspect)}
    real = {(each.subject, each.at) for each in real_falls(first_day - _LONG_WEEKEND)}
    explained = set[Finding]()
    for (division,), own in accounts.group_by("division"):
        struck_at = striking_times(division)
        for account, balances in load_balances(book, own["account"].to_list(), first_day, struck_at).items():
            findings = {each.at: each for each in moves[account]}
            doubts = {each.at: each for each in in_doubt if each.subject == account} | findings
            for place in range(1, len(balances)):
                before_as_of, before = balances[place - 1]
                as_of, after = balances[place]
                if as_of not in findings or not is_about(findings[as_of], as_of, after):
                    continue
                is_undone = (account, before_as_of) not in real and _undoes_a_slip(before_as_of, after, doubts)
                if is_undone or Move(account, before, after, struck_at).is_explained():
                    explained.add(findings[as_of])
                    del doubts[as_of]
    return [each for each in found if each not in explained]


def real_falls(since: dt.date) -> list[Finding]:
    """The falls in balances, from that day on, that were suspect and have been confirmed or explained."""
    settled = Suspect.objects.filter(status__in=(Suspect.Status.CONFIRMED, Suspect.Status.EXPLAINED))
    recent = settled.filter(feed__in=BALANCE_FEEDS, test=MOVE, until__gte=AsOf(since, dt.time.min))
    return [each for suspect in recent for each in findings_of(suspect) if is_a_fall(each)]


def _undoes_a_slip(fell_at: AsOf, after: ReportedBalance, doubts: dict[AsOf, Finding]) -> bool:
    """Whether a balance is back where the account stood before the last one, which is a suspect fall."""
    if fell_at not in doubts or not is_a_fall(doubts[fell_at]):
        return False
    if any(at < fell_at and not is_a_fall(each) for at, each in doubts.items()):
        return False  # it may be an earlier slip upwards, come again
    least, most = BACK_AGAIN
    earlier = doubts[fell_at].against or 0
    return least * earlier <= par_and_cash(after) <= most * earlier
