"""Tells the staff of what has been approved, and is still set aside after balances should have shown it."""

import datetime as dt

from charges.calls.models import CollateralChange, ExcessReturn
from margin_admin.clock import AsOf, now, today
from margin_admin.governance import alerts
from margin_admin.governance.models import Alert
from margin_admin.governance.roles import SCHEDULER
from margin_admin.pages.links import url_of
from parameters.closures import calendars

_START = "set aside "
_DAYS = 2  # whole Business Days after its approval


def note_unshown_returns() -> None:
    earlier = {"cancelled_at": None, "approved_at__lt": now() - dt.timedelta(days=_DAYS)}
    aside: list[ExcessReturn | CollateralChange] = [
        *ExcessReturn.objects.filter(is_shown=False, **earlier).select_related("account"),
        *CollateralChange.objects.filter(shown_at=None, **earlier).select_related("account"),
    ]
    late = {f"{_START}{each.proposal_id}": each for each in aside if _is_late(each)}
    for key in late.keys() - set(Alert.objects.filter(key__in=late).values_list("key", flat=True)):
        message = (
            f"{late[key]} is still set aside in {late[key].account_id}, since no balance has shown it leave. "
            "If it has left already, or never will, ask to cancel it."
        )
        alerts.alert(key, alerts.Level.WARNING, message, url_of(late[key]), once=True)
    if settled := list(Alert.objects.filter(key__startswith=_START, cleared_at=None).exclude(key__in=late)):
        alerts.clear(SCHEDULER, settled, "It is no longer set aside.")


def _is_late(approved: ExcessReturn | CollateralChange) -> bool:
    return calendars()[approved.account.division].shift(AsOf.of(approved.approved_at).day, _DAYS) < today()
