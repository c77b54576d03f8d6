"""When a call is due: every deadline is worked out here, or for an extension checked here.

A cycle's call is due at a fixed time of day. Any other is due the time to pay (usually an hour) after its member is
told, and until then its deadline keeps moving on. No call is sent with less than that time to pay. A deadline that
would fall while Fedwire is shut moves to the same time on its next open day.
"""

import datetime as dt
from functools import cache

from charges.calls.models import Call
from charges.calls.rules import rules_of
from charges.runs.models import Run
from margin_admin.clock import in_new_york, now
from margin_admin.errors import Conflict, Fault
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.jobs.mail import outbox
from margin_admin.units import show
from members.models import Account
from parameters.calendars import fedwire
from parameters.calendars.closures import calendars
from parameters.schedules.rules.calls import Calls
from parameters.versions import timeline

_LONGEST_EXTENSION = dt.timedelta(days=7)  # so that a mistyped year cannot forgive a call
_MINUTE = dt.timedelta(minutes=1)
MOVED = ("due_at", "moved_from", "missed_due_at")  # the fields that `move` sets


class Deadlines:
    """Works out the deadlines of one piece of work, which may have thousands of calls."""

    def __init__(self) -> None:
        # Each of these queries the store, so it is asked once and not for every call.
        self._rules = cache(rules_of)
        self._fixed = cache(_fixed_deadline)
        self._unreachable = cache(_unreachable_accounts)

    def if_told_at(self, moment: dt.datetime, division: str) -> dt.datetime:
        """Returns the end of the time to pay, for a member that is told at that moment."""
        return fedwire.on_an_open_day(self.earliest(moment, division))

    def earliest(self, moment: dt.datetime, division: str) -> dt.datetime:
        """Returns the first whole minute that leaves the time to pay, whether or not Fedwire is open then."""
        end = moment + dt.timedelta(minutes=self._rules(division).pay_minutes)
        whole = end.replace(second=0, microsecond=0)  # letters and pages show no seconds
        return whole if whole == end else whole + _MINUTE

    def mark_sent(self, call: Call, cycle: Run | None, moment: dt.datetime) -> None:
        """Marks a call as sent at that moment, with its deadline and whether that waits for its member to be told.

        It takes the fixed deadline of `cycle`, if one is given and leaves the time to pay. Nothing is saved.
        """
        call.status = Call.Status.NOTIFIED
        call.notified_at = moment
        if cycle and self._fixed(cycle) >= self.earliest(moment, call.division):
            call.due_at = self._fixed(cycle)
            call.awaits_telling = call.account_id in self._unreachable(call.division)
        else:
            call.due_at = self.if_told_at(moment, call.division)
            call.awaits_telling = True

    def restarted(self, call: Call, moment: dt.datetime) -> dt.datetime:
        """Returns the call's deadline if its time to pay starts again at that moment. A later deadline stands."""
        earliest = self.earliest(moment, call.division)
        return fedwire.on_an_open_day(max(call.due_at or earliest, earliest))

    def once_told(self, call: Call, stated: dt.datetime | None) -> dt.datetime:
        """Returns the deadline of a call whose member is told now, by a letter that has `stated` one or otherwise.

        The letter's stands, unless the mail server took so long that the member has lost over a minute.
        """
        if stated and call.due_at and stated >= max(call.due_at, self.earliest(now(), call.division) - _MINUTE):
            return stated
        return self.restarted(call, now())

    def end_of_hold(self, division: str) -> dt.datetime:
        """Returns the time after which nothing may hold back a call that is raised now."""
        return now() + dt.timedelta(minutes=self._rules(division).hold_minutes)


def _fixed_deadline(cycle: Run) -> dt.datetime:
    """Returns the set time for a cycle's calls: on the next Business Day for a close, and the same day for noon."""
    rules = timeline(division=cycle.division, schedule=Calls.key).on(cycle.division, cycle.date)[Calls]
    if cycle.as_of.is_close:
        due_at = in_new_york(calendars()[cycle.division].shift(cycle.date, 1), rules.start_of_day_deadline)
    else:
        due_at = in_new_york(cycle.date, rules.noon_deadline)
    return fedwire.on_an_open_day(due_at)


def _unreachable_accounts(division: str) -> set[str]:
    """Returns the accounts whose member can get no letter, and has no user to find a call in the portal."""
    accounts = Account.objects.filter(division=division)
    if outbox.mail_leaves():
        accounts = accounts.filter(member__email="")
    with_a_user = User.holding(Power.VIEW_OWN).values("member")
    return set(accounts.exclude(member__in=with_a_user).values_list("pk", flat=True))


def move(call: Call, to: dt.datetime, is_excused: bool = False) -> None:
    """Gives a call a new deadline. It keeps its first, and unless excused, one that has passed. Nothing is saved."""
    if call.due_at and not call.awaits_telling:
        call.moved_from = call.moved_from or call.due_at
        if call.due_at < now() and not is_excused:
            call.missed_due_at = call.missed_due_at or call.due_at
    call.due_at = to


def has_been_overdue(call: Call) -> bool:
    """Says whether the call has ever stood open past a deadline of its own."""
    if call.missed_due_at:
        return True
    return call.due_at is not None and not call.awaits_telling and call.due_at < (call.closed_at or now())


def extended_to(asked: dt.datetime) -> dt.datetime:
    """Returns the deadline that an extension to this time gives. One in the past is left for the check to refuse."""
    return fedwire.on_an_open_day(asked) if asked > now() else asked


def check_extension(until: dt.datetime) -> None:
    """Refuses a deadline that the staff ask for, if it has passed, is too far off, or no wire could meet it."""
    if until <= now():
        raise Conflict(Fault(f"The new deadline must be later than {show(now())}.", column="until"))
    if until > now() + _LONGEST_EXTENSION:
        problem = f"A deadline can be extended by at most {_LONGEST_EXTENSION.days} days at a time."
        raise Conflict(Fault(f"{problem} This one would be {show(until)}.", column="until"))
    if fedwire.on_an_open_day(until) != until:  # only a request from before the upgrade can be
        raise Conflict(Fault(f"Fedwire is shut at {show(until)}. Ask again.", column="until"))
