"""A rise or fall in a balance is not suspect if the store's calls, payments or movements explain it."""

from collections import defaultdict
from itertools import pairwise

from charges.calls.doubts.counting import is_about
from charges.calls.doubts.explanations import Move
from charges.calls.ledger.reported import load_balances, striking_times
from charges.feeds.book import Book
from charges.feeds.suspects.finding import Finding
from charges.runs.suspects import BALANCE_FEEDS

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
    explained = set()
    for (division,), own in accounts.group_by("division"):
        struck_at = striking_times(division)
        for account, balances in load_balances(book, own["account"].to_list(), first_day, struck_at).items():
            findings = {each.at: each for each in moves[account]}
            for (_, before), (as_of, after) in pairwise(balances):
                if as_of not in findings or not is_about(findings[as_of], as_of, after):
                    continue
                if Move(account, before, after, struck_at).is_explained():
                    explained.add(findings[as_of])
    return [each for each in found if each not in explained]
