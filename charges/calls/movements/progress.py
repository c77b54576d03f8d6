"""What balances have shown of movements, and the alerts for those that leave too soon or not at all."""

import datetime as dt
from collections.abc import Collection

from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.balances import balances_of
from charges.calls.ledger.loading import Ledger
from charges.calls.ledger.reported import striking_times
from charges.calls.models import Movement
from charges.calls.movements.asked import asked_in, undecided
from charges.calls.movements.legs import DEPOSIT, describe_legs, outgoing
from charges.feeds.store.book import current_book
from margin_admin.clock import AsOf, now, today
from margin_admin.governance import alerts
from margin_admin.governance.audit import record
from margin_admin.governance.models import Actor, Alert, Proposal
from margin_admin.governance.roles import SCHEDULER, WORKER
from margin_admin.pages.links import url_of
from members.models import Account
from parameters.calendars.closures import calendars

_UNSHOWN = "set aside "
_DAYS_TO_SHOW = 2  # whole Business Days after its approval


def left_at(proposal: Proposal) -> dt.datetime | None:
    """The time of the balance that shows a pending request's movement to have left already, if one does."""
    asked = asked_in(proposal)
    if not outgoing(asked.legs):
        return None
    account = Account.objects.get(pk=asked.account)
    if_approved = Movement(pk=0, account=account, proposal=proposal, legs=asked.legs, asked_at=proposal.created_at)
    since = {account.pk: proposal.created_at}
    struck_at = striking_times(account.division)
    balances = balances_of(current_book(), account.division, since, struck_at, Doubts(), trying=if_approved)
    timeline = balances[account.pk].collateral
    return timeline.shown[if_approved] if timeline else None


def note_shown(by: Actor, ledger: Ledger) -> None:
    """Stores which movements a ledger's balances show, or no longer show."""
    if not ledger.collateral:
        return
    for movement, shown_at in ledger.collateral.shown.items():
        if movement.shown_at == shown_at:
            continue
        Movement.objects.filter(pk=movement.pk).update(shown_at=shown_at)
        if not shown_at:
            record(by, "movement.awaited_again", movement, before={"shown_at": movement.shown_at})
        elif not movement.shown_at:
            record(by, "movement.shown", movement, after={"shown_at": shown_at})


def unapproved_alert_key(proposal: Proposal) -> str:
    """The key of the alert that a balance fell by what this request asks for, before it was approved."""
    return f"left unapproved {proposal.pk}"


def alert_unapproved_falls(accounts: Collection[str]) -> None:
    """Alerts the staff to each of these accounts' pending requests whose movement seems to have left already."""
    for proposal in undecided():
        asked = asked_in(proposal)
        if asked.account not in accounts:
            continue
        if not left_at(proposal):
            alerts.resolve(WORKER, unapproved_alert_key(proposal), "The balances no longer show that fall.")
            continue
        message = (
            f"The balance of {asked.account} fell by what request {proposal.pk} asks for, without approval: "
            f"{describe_legs(asked.legs)}.\n"
            "It is an ordinary fall unless the request is approved. Find out why it left, and do not pay it again."
        )
        alerts.alert(unapproved_alert_key(proposal), alerts.Level.WARNING, message, url_of(proposal), once=True)


def alert_unshown_movements() -> None:
    """Alerts the staff to movements that no balance has shown in time, and clears the alerts that are over."""
    earlier = now() - dt.timedelta(days=_DAYS_TO_SHOW)
    awaited = Movement.objects.filter(shown_at=None, cancelled_at=None, approved_at__lt=earlier)
    late = {f"{_UNSHOWN}{each.proposal_id}": each for each in awaited.select_related("account") if _is_late(each)}
    for key in late.keys() - set(Alert.objects.filter(key__in=late).values_list("key", flat=True)):
        alerts.alert(key, alerts.Level.WARNING, _why_it_is_late(late[key]), url_of(late[key]), once=True)
    if settled := list(Alert.objects.filter(key__startswith=_UNSHOWN, cleared_at=None).exclude(key__in=late)):
        alerts.clear(SCHEDULER, settled, "It is no longer awaited.")


def _is_late(movement: Movement) -> bool:
    return calendars()[movement.account.division].shift(AsOf.of(movement.approved_at).day, _DAYS_TO_SHOW) < today()


def _why_it_is_late(movement: Movement) -> str:
    account = movement.account_id
    if movement.kind == DEPOSIT:
        return f"{movement} has not reached a balance of {account}. If it never will, ask to cancel it."
    remedy = "If it has left already, or never will, ask to cancel it."
    if movement.paid_at:
        remedy = "The bank has paid its cash. Send the account's balance."
    return f"{movement} is still set aside in {account}, since no balance has shown it leave. {remedy}"
