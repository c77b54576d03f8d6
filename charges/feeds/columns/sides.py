"""A column of sides, held against the signs of the amounts. No answer lifts a contradiction."""

import re

import polars as pl

from charges.feeds.definitions import BANK
from charges.feeds.feed import Feed
from margin_admin.errors import Fault
from margin_admin.tables.faults import row_faults
from margin_admin.tables.formats.text import heading
from margin_admin.tables.table import Extra

_HEADER = re.compile(r"(trade|position|repo)?(side|direction|sign|longshort|buysell|ls|bs)(indicator|ind|flag|code)?")
_MAY_BE_LETTERED = re.compile(r"side|longshort|buysell|direction|action|deliver|receive|^(rd|dr|positiontype)$")
_SHORT = "sld|sl|ss|sh|short|sell|sells|sold|sale|sell short|short sale|deliver|delivery|delivers|dlv|del|dvp"
_LONG = "bot|long|buy|buys|bought|purchase|receive|receipt|receives|rec|rcv|rvp"
_LENDS_CASH = "reverse( repo)?|rev ?repo|rrp"
_BORROWS_CASH = "repo|rp"
_EITHER = f"{_LENDS_CASH}|{_BORROWS_CASH}|borrow|lend|loan|pay|debit|credit|dr|cr"
_OF_AN_ENTRY = re.compile(r"(dc|cd|drcr|crdr|debitcredit|creditdebit|cdtdbt|inout)(indicator|ind|mark|flag|code)?")
_DEBIT = "debit|dbit|dr|db|d|out|outgoing|withdrawal|-"
_CREDIT = r"credit|crdt|cr|c|in|incoming|deposit|\+"


def contradictions(feed: Feed, frame: pl.DataFrame, extra: Extra, file: str) -> list[Fault]:
    """Returns a fault for each sign that the column contradicts, if its header or all its values are a side's."""
    if feed is BANK:
        return _against_debits_and_credits(frame, extra)
    if not feed.amount or not _holds_sides(extra):
        return []
    short, long = _words_under(extra)
    amount = frame[feed.amount]
    unsigned = frame.filter(_is(extra.cells, short) & (amount > 0))
    contrary = frame.filter(_is(extra.cells, long) & (amount < 0))
    found = [
        *row_faults(unsigned, feed.amount, "{} is positive, on a row marked short or sell.", "Make a short negative."),
        *row_faults(contrary, feed.amount, "{} is negative, on a row marked long or buy.", "Make a long positive."),
    ]
    sides = frame.select(feed.amount, side=extra.cells.str.strip_chars().str.to_lowercase())
    unclear = sides.filter(~_is(extra.cells, f"{short}|{long}|")).drop_nulls("side")
    if unclear["side"].n_unique() > 1 and unclear[feed.amount].sign().n_unique() == 1:
        problem = f"The column {extra.label} has both sides, but every {feed.amount} has the same sign."
        found.append(Fault(problem, file, remedy="Make a short negative. A long repo has lent cash."))
    return found


def are_followed(feed: Feed, amount: pl.Series, extra: Extra) -> bool:
    """Tells whether the column holds sides, and the sign of every amount follows its row's."""
    if feed is BANK:
        follows = (_is(extra.cells, _DEBIT) & (amount <= 0)) | (_is(extra.cells, _CREDIT) & (amount >= 0))
        return bool(follows.all())
    if not _holds_sides(extra):
        return False
    short, long = _words_under(extra)
    if not feed.amount:  # a balance has one side, and the direction of a movement is not it
        return bool(_is(extra.cells, "long").all())
    if feed.name == "repos":
        short += f"|{_BORROWS_CASH}"
        long += f"|{_LENDS_CASH}"
    follows = (_is(extra.cells, short) & (amount < 0)) | (_is(extra.cells, long) & (amount > 0))
    return bool((follows | (amount == 0) | _is(extra.cells.fill_null(""), "")).all())


def _against_debits_and_credits(frame: pl.DataFrame, extra: Extra) -> list[Fault]:
    """Returns a fault for each of the bank's entries that is marked as a debit and is positive, or the reverse."""
    header = heading(extra.header)
    is_named = _OF_AN_ENTRY.fullmatch(header) or _HEADER.fullmatch(header)
    # Under another header, a dash may be a blank and a letter may be a class.
    debit, credit = (_DEBIT, _CREDIT) if is_named else ("debit|dbit|dr", "credit|crdt|cr")
    unsigned = frame.filter(_is(extra.cells, debit) & (frame["amount"] > 0))
    contrary = frame.filter(_is(extra.cells, credit) & (frame["amount"] < 0))
    return [
        *row_faults(unsigned, "amount", "{} is positive, on a row marked as a debit.", "Make a debit negative."),
        *row_faults(contrary, "amount", "{} is negative, on a row marked as a credit.", "Make a credit positive."),
    ]


def _holds_sides(extra: Extra) -> bool:
    if _HEADER.fullmatch(heading(extra.header)):
        return True
    short, long = _words_under(extra)
    words = f"{short}|{long}|{_EITHER}|"
    # The first rows settle it for nearly every column, without a pass over the rest.
    return bool(_is(extra.cells.head(100).drop_nulls(), words).all() and _is(extra.cells.drop_nulls(), words).all())


def _words_under(extra: Extra) -> tuple[str, str]:
    """Returns the patterns of short and of long. Only under some headers does one letter say which side."""
    header = heading(extra.header)
    if _HEADER.fullmatch(header) or _MAY_BE_LETTERED.search(header):
        return f"{_SHORT}|s|d|-", rf"{_LONG}|b|l|r|\+"
    return _SHORT, _LONG


def _is(cells: pl.Series, words: str) -> pl.Series:
    return cells.str.contains(rf"(?i)^\s*({words})\s*$").fill_null(False)
