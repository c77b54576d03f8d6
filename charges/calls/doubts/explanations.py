"""Whether calls, payments or approved movements explain a balance that would otherwise be suspect.

Each counts by its own time, so the order in which they arrived makes no difference.
"""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

from django.db.models import Q, Sum

from charges.calls.collateral.timeline import ReportedBalance
from charges.calls.ledger.reported import StruckAt
from charges.calls.models import Call, Movement, RecordedPayment
from charges.feeds.suspects.amounts import looks_like_a_slip
from margin_admin.clock import AsOf, in_new_york

_ROUNDED_UP = 1.25  # a member may round up what it is called for
_NEARLY = 0.01  # interest and fees
_DAY = dt.timedelta(days=1)


def par_and_cash(balance: ReportedBalance) -> float:
    """The size of a balance, as the tests for suspect data measure it."""
    return sum(balance.quantities.values())


@dataclass(frozen=True)
class Move:
    """The change in an account from one balance to a later one."""

    account: str
    before: ReportedBalance
    after: ReportedBalance
    struck_at: StruckAt

    def is_explained(self) -> bool:
        before = par_and_cash(self.before)
        after = par_and_cash(self.after)
        coming_in, going_out = self._approved
        if after < before:
            return before - after <= going_out * (1 + _NEARLY)
        if self.was_paid_in():
            return True
        rise = after - before - coming_in * (1 + _NEARLY)
        owed = self._owed()
        if looks_like_a_slip(after, before):
            # Part of a call would hardly leave the same digits.
            return any(abs(rise - each) <= each * _NEARLY for each in (sum(owed), *owed))
        return rise <= sum(owed) * _ROUNDED_UP

    def was_paid_in(self) -> bool:
        """Whether payments, the bank's credits and approved movements make up the whole rise."""
        coming_in, _ = self._approved
        return par_and_cash(self.after) - par_and_cash(self.before) <= (coming_in + self._paid()) * (1 + _NEARLY)

    @cached_property
    def _approved(self) -> tuple[float, float]:
        """The par and cash that approved movements were still to bring in, and to take out."""
        awaited = Q(shown_at=None) | Q(shown_at__gt=self.before.at)
        movements = Movement.objects.filter(awaited, account=self.account, cancelled_at=None)
        nets = []
        for movement in movements.filter(asked_at__lte=self.after.at):
            # A deposit that never comes must not explain rises for ever.
            if movement.kind != "deposit" or movement.approved_at > self.before.at - _DAY:
                nets.append(sum(movement.legs.values()))
        return sum(net for net in nets if net > 0), -sum(net for net in nets if net < 0)

    def _paid(self) -> float:
        """The payments and credits that the later balance can show, though some were reported after it."""
        first_day = AsOf.of(self.before.at).day
        day = AsOf.of(self.after.at).day
        close = self.struck_at(AsOf(day))
        is_by_then = Q(made_at__lte=close) | Q(is_timed=False, made_at__lt=in_new_york(day + _DAY, dt.time.min))
        if self.after.at > close:  # an evening's balance belongs with the next day's
            is_by_then = Q(made_at__lte=close + _DAY)
        payments = RecordedPayment.objects.filter(
            is_by_then,
            account=self.account,
            made_at__gte=in_new_york(first_day, dt.time.min),
            reversed_at=None,
            repeats=None,
            replaced_by=None,
        )
        return float(payments.aggregate(total=Sum("amount", default=0))["total"])

    def _owed(self) -> list[float]:
        """What was owed on each call between the two balances."""
        was_open = Q(status__in=Call.OPEN) | Q(closed_at__gt=self.before.at)
        calls = Call.objects.filter(was_open, account=self.account).exclude(status=Call.Status.HISTORICAL)
        earlier = [call for call in calls if self._came_first(call)]
        last_cycle = max((call.as_of for call in earlier if not call.is_intraday), default=None)
        owed = []
        for call in earlier:
            was_closed = call.closed_at and call.closed_at < self.after.at
            was_replaced = call.status == Call.Status.SUPERSEDED and call.as_of != last_cycle
            # The member was asked for what has since proved unfounded too, and that may turn on this very balance.
            asked = call.paid if was_closed or was_replaced else call.amount + call.unfounded
            owed.append(max(float(asked) - self._paid_before(call), 0))
        return owed

    def _paid_before(self, call: Call) -> float:
        """What had been paid on a call by the earlier balance, as far as that balance can include it."""
        paid = call.paid
        if not call.paid_at or call.paid_at > self.before.at:
            # Each is dated when we heard, and a balance is heard of after it is struck.
            earlier = call.payments.filter(Q(at__lte=self.before.at) | Q(recorded=False, at__lt=self.after.at))
            paid = earlier.aggregate(total=Sum("amount", default=0))["total"]
        return min(max(float(paid), 0), par_and_cash(self.before))

    def _came_first(self, call: Call) -> bool:
        """A call that came after the balance, perhaps because it is in doubt, cannot have been paid by it."""
        if call.cause == Call.Cause.SHORTFALL:
            return call.raised_at < self.after.at
        return self.struck_at(call.as_of) < self.after.at
