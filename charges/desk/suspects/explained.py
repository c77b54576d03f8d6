"""A rise or fall in a balance is not suspect if the store's calls, payments or movements explain it.

Nor is a rise that only undoes a slip downwards.
"""

import datetime as dt
from collections import defaultdict

from charges.calls.doubts.counting import is_about
from charges.calls.doubts.explanations import Move, par_and_cash
from charges.calls.ledger.reported import Dated, StruckAt, load_balances, striking_times
from charges.feeds.book import Book
from charges.feeds.suspects.amounts import BACK_AGAIN, has_moved_its_point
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
                latest = balances[max(place - 2, 0) : place + 1]
                is_undone = (account, before_as_of) not in real and _undoes_a_slip(account, latest, doubts, struck_at)
                if is_undone or Move(account, before, after, struck_at).is_explained():
                    explained.add(findings[as_of])
                    del doubts[as_of]
    return [each for each in found if each not in explained]


def real_falls(since: dt.date) -> list[Finding]:
    """The falls in balances, from that day on, that were suspect and have been confirmed or explained."""
    settled = Suspect.objects.filter(status__in=(Suspect.Status.CONFIRMED, Suspect.Status.EXPLAINED))
    recent = settled.filter(feed__in=BALANCE_FEEDS, test=MOVE, until__gte=AsOf(since, dt.time.min))
    return [each for suspect in recent for each in findings_of(suspect) if _is_a_fall(each)]


def _is_a_fall(finding: Finding) -> bool:
    return (finding.value or 0) < (finding.against or 0)


def _undoes_a_slip(account: str, latest: list[Dated], doubts: dict[AsOf, Finding], struck_at: StruckAt) -> bool:
    """Whether the last of these balances is back where the account stood before a fall that looks wrong."""
    (fell_at, fallen), (as_of, after) = latest[-2:]
    if any(at < fell_at and not _is_a_fall(each) for at, each in doubts.items()):
        return False  # it may be an earlier slip upwards, come again
    if fell_at in doubts:
        return _is_a_fall(doubts[fell_at]) and _is_back_at(doubts[fell_at].against or 0, par_and_cash(after))
    # A fall to a tenth of a round sum is not suspect by itself, but is a slip if the same day takes it back.
    if len(latest) < 3 or fell_at.day != as_of.day:
        return False
    _, earlier = latest[0]
    size = par_and_cash(earlier)
    if not has_moved_its_point(par_and_cash(fallen), size) or not _is_back_at(size, par_and_cash(after)):
        return False
    return par_and_cash(fallen) < size and not Move(account, earlier, fallen, struck_at).is_explained()


def _is_back_at(earlier: float, size: float) -> bool:
    least, most = BACK_AGAIN
    return least * earlier <= size <= most * earlier
