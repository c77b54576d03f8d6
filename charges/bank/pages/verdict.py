"""The reconciliation in a few words: atop its page, on the dashboard, and for the approver of a return."""

from typing import Any

from charges.bank.reconciliation.breaks import Cause
from charges.bank.reconciliation.overview import Overview, Status
from charges.bank.reconciliation.wording import what_is_wrong
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Block, Link, Note
from margin_admin.pages.links import staff_url
from margin_admin.units import Unit, show
from margin_admin.words import counted

_BEAR_ON_A_RETURN = (Cause.RISE, Cause.PAYMENT, Cause.DEBIT)
_MISSING_DATA = (Cause.NO_STATEMENT, Cause.NO_BALANCES, Cause.MISSING_DAY)


def status_badge(breaks: int, is_short: bool) -> Badge:
    """How a day stands."""
    if is_short:
        return Badge("The bank is short", BAD)
    return Badge(counted(breaks, "break"), WARN) if breaks else Badge("Reconciled", GOOD)


def tiles() -> list[tuple[str, Any]]:
    """The dashboard's tile, unless the desk has had nothing from its bank."""
    overview = Overview.latest()
    if overview.row:
        badge = status_badge(overview.count, overview.status == Status.SHORT)
        return [(f"Reconciliation of {overview.row.day}", Link(badge, staff_url("reconciliation")))]
    if overview.count:
        return [("Reconciliation", Link(status_badge(overview.count, False), staff_url("reconciliation")))]
    return []


def verdict(overview: Overview) -> Note:
    """Whether a day with a statement is reconciled, and if not, the gravest reason."""
    assert overview.day
    if overview.status == Status.RECONCILED:
        return Note(["The bank has all the members' cash, and nothing is unexplained."], GOOD, "Reconciled")
    oldest = min(each.since for each in overview.breaks) if overview.breaks else None
    lines = [f"{what_is_wrong(each)}." for each in overview.breaks if each.cause in _MISSING_DATA][:1]
    if overview.status == Status.SHORT:
        lines.append("Find out why before you approve a return.")
        return Note(lines, BAD, _short_words(overview))
    if not lines and overview.day.unexplained:
        lines.append(f"{show(abs(overview.day.unexplained), Unit.DOLLARS)} of the difference is unexplained.")
    elif not lines:
        lines.append("The bank has all the members' cash, and nothing is unexplained. Clear each break below.")
    since = "open since" if overview.count == 1 else "the oldest since"
    return Note(lines, WARN, f"Not reconciled: {counted(overview.count, 'break')}, {since} {oldest}")


def _short_words(overview: Overview) -> str:
    assert overview.row
    return f"The bank holds {show(overview.row.short, Unit.DOLLARS)} less than the members' cash"


def notes_for_a_return(account: str) -> list[Block]:
    """Why the bank may not have the cash that this account asks for. Nothing, if there is no such doubt."""
    overview = Overview.latest()
    lines = []
    if overview.row and overview.row.short:
        lines.append(f"{_short_words(overview)}, at the close of {overview.row.day}.")
    for each in overview.breaks:
        if each.account == account and each.cause in _BEAR_ON_A_RETURN:
            lines.append(f"{what_is_wrong(each)}: {show(abs(each.amount or 0), Unit.DOLLARS)}, since {each.since}.")
    if not lines:
        return []
    return [Note([*lines, "See Reconciliation before you approve."], BAD, "The bank may not have this money")]
