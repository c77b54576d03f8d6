"""The checks between two cycles, taken together, since a correction can move a charge from one to another."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.db.models import QuerySet

from charges.calls.lifecycle.issuing import Key
from charges.calls.models import NOTHING, Call, Relief
from charges.calls.queries import IS_INTRADAY, total_amount
from charges.calls.relief import waivers
from charges.engine.catalogue import INTRADAY
from charges.engine.inputs import CYCLE
from charges.runs.models import Charge, Run, current
from margin_admin.clock import AsOf

EXPOSURE = "mtm_exposure"
MARK_TO_MARKET = "intraday_mtm"  # the charge on that exposure
Figures = Mapping[AsOf, Mapping[Key, Decimal]]  # each check's intraday charges and exposures


def _charge_of(call: Call) -> Key:
    return call.account_id, call.participant, call.component


@dataclass(frozen=True)
class Span:
    """A division's checks, calls and relief between the cycles at `after` and `before`. None leaves that end open."""

    division: str
    after: AsOf | None
    before: AsOf | None

    @classmethod
    def around(cls, division: str, as_of: AsOf) -> "Span":
        cycles = current(division=division, kind=CYCLE).values_list("as_of", flat=True)
        return cls(division, cycles.filter(as_of__lt=as_of).first(), cycles.filter(as_of__gt=as_of).last())

    @property
    def _within(self) -> dict[str, Any]:
        bounds = {"division": self.division, "as_of__gt": self.after, "as_of__lt": self.before}
        return {lookup: value for lookup, value in bounds.items() if value}

    @property
    def checks(self) -> QuerySet[Run]:
        return current(**self._within)

    @cached_property
    def calls(self) -> dict[Key, list[Call]]:
        found = defaultdict[Key, list[Call]](list)
        for call in Call.objects.filter(IS_INTRADAY, **self._within).order_by("id"):
            found[_charge_of(call)].append(call)
        return found

    @cached_property
    def relieved(self) -> dict[Key, Decimal]:
        found = defaultdict[Key, Decimal](Decimal)
        for relief, amount in waivers.in_effect(Relief.objects.filter(call__in=Call.objects.filter(**self._within))):
            found[_charge_of(relief.intraday_call)] += amount
        return found

    def stored_figures(self) -> Figures:
        """Returns each check's intraday charges, and its exposures in accounts where the staff have called one."""
        times = dict(self.checks.values_list("pk", "as_of"))
        charges = Charge.objects.filter(run__in=list(times))
        called = [key[0] for key, calls in self.calls.items() if any(call.cause == Call.Cause.STAFF for call in calls)]
        wanted = charges.filter(component__in=INTRADAY) | charges.filter(component=EXPOSURE, account__in=called)
        figures: dict[AsOf, dict[Key, Decimal]] = {as_of: {} for as_of in times.values()}
        for run, account, participant, component, amount in wanted.values_list(
            "run", "account", "participant", "component", "amount"
        ):
            figures[times[run]][account, participant, component] = amount
        return figures

    def overcalled(self, figures: Figures) -> dict[Call, Decimal]:
        """Returns, for each call that was meant to be paid, how much of it these figures do not bear out."""
        charged = charged_in(figures)
        found: dict[Call, Decimal] = {}
        for key, calls in self.calls.items():
            live = [call for call in calls if call.status != Call.Status.HISTORICAL]
            by_checks = [call for call in live if call.cause != Call.Cause.STAFF]
            found |= _share_out(by_checks, total_amount(by_checks) - max(charged[key] - self.relieved[key], NOTHING))
            for call in live:
                if call.cause == Call.Cause.STAFF:
                    exposure = figures.get(call.as_of, {}).get((call.account_id, call.participant, EXPOSURE), NOTHING)
                    found[call] = max(call.amount - exposure, NOTHING)
        return found


def charged_in(figures: Figures, up_to: AsOf | None = None) -> dict[Key, Decimal]:
    """Sums each portfolio's intraday charges over the checks, or over those up to a time."""
    charged = defaultdict[Key, Decimal](Decimal)
    for as_of, amounts in figures.items():
        for key, amount in amounts.items():
            if key[2] in INTRADAY and (not up_to or as_of <= up_to):
                charged[key] += amount
    return charged


def _share_out(calls: list[Call], excess: Decimal) -> dict[Call, Decimal]:
    """Shares an excess among the calls, newest first. What is still owed goes before what has been paid."""
    left = max(excess, NOTHING)
    parts = dict.fromkeys(calls, NOTHING)
    for call in reversed(calls):
        parts[call] = min(left, call.owed)
        left -= parts[call]
    for call in reversed(calls):
        paid_part = min(left, call.paid)
        parts[call] += paid_part
        left -= paid_part
    return parts
