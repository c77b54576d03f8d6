"""What a day did to a member's requirements: each division's last cycle of that day, against the one before the day."""

import datetime as dt
from collections import Counter
from decimal import Decimal
from typing import Any

from django.db.models import Sum

from charges.calls.models import NOTHING
from charges.engine.catalogue import IN_TOTAL, LABELS, ROLES
from charges.engine.inputs import CYCLE
from charges.runs.models import Charge, Requirement, Run, current
from charges.runs.pages.audience import Audience
from margin_admin.api.access import visible_to
from margin_admin.pages.blocks import Col, Link, Table, money
from members.terms import DIVISIONS

_NAMED = 5


class DayChanges:
    """A member's requirements at the end of one day, and how far they moved on it."""

    def __init__(self, audience: Audience, day: dt.date) -> None:
        self.audience = audience
        later = (current(division=division, kind=CYCLE, date=day).first() for division in DIVISIONS)
        self.later = list(filter(None, later))
        earlier = (current(division=run.division, kind=CYCLE, date__lt=day).first() for run in self.later)
        self.earlier = list(filter(None, earlier))
        self.now = self._requirements(self.later)
        self.before = {each.account_id: each.requirement for each in self._requirements(self.earlier)}
        self.required = sum((each.requirement for each in self.now), NOTHING)
        self.change = self.required - sum(self.before.values(), NOTHING)

    def _requirements(self, cycles: list[Run]) -> list[Requirement]:
        found = Requirement.objects.filter(run__in=cycles).order_by("account")
        return list(visible_to(self.audience.user, found, "account__member"))

    def headline(self) -> list[tuple[str, Any]]:
        if not self.now:
            return []
        return [("Required at the end of the day", self.required), ("Change on the day", self.change)]

    def by_account(self) -> Table:
        rows: list[list[Any]] = []
        for each in self.now:
            name = Link(each.account_id, self.audience.url("change", each.run_id, account=each.account_id))
            excess = None if each.deposit is None else max(each.deposit - each.requirement, NOTHING)
            if each.shortfall:  # perhaps only of cash
                excess = NOTHING
            change = each.requirement - self.before.get(each.account_id, NOTHING)
            rows.append([name, each.requirement, change, each.deposit, excess, each.shortfall])
        ended = self.before.keys() - {each.account_id for each in self.now}
        rows += [[account, NOTHING, -self.before[account], None, None, None] for account in sorted(ended)]
        labels = ("Required", "Change on the day", "Deposit", "Excess", "Shortfall")
        total = ["Total", *(_sum([row[place] for row in rows]) for place in range(1, len(labels) + 1))]
        columns: list[str | Col] = ["Account", *map(money, labels)]
        note = "At each account's last cycle of the day, and so before any payment since."
        return Table("Your accounts", columns, rows, "No cycle ran on this day.", note if rows else "", total)

    def by_component(self) -> Table:
        changes = self._components(self.later)
        changes.subtract(self._components(self.earlier))
        largest = sorted((name for name in changes if changes[name]), key=lambda name: -abs(changes[name]))[:_NAMED]
        rows: list[list[Any]] = [[LABELS[name], changes[name], ROLES[name]] for name in largest]
        if rest := self.change - sum(changes[name] for name in largest):
            rows.append(["Other components, and minimums", rest, "charge"])
        columns: list[str | Col] = ["Component", money("Change on the day"), "Role"]
        empty = "No requirement changed. Intraday calls are listed separately."
        return Table("What changed", columns, rows, empty, total=["Total", self.change, "total"])

    def _components(self, cycles: list[Run]) -> Counter[str]:
        charges = self.audience.charges(Charge.objects.filter(run__in=cycles, component__in=IN_TOTAL))
        return Counter(dict(charges.values_list("component").annotate(Sum("amount"))))


def _sum(amounts: list[Decimal | None]) -> Decimal | None:
    known = [amount for amount in amounts if amount is not None]
    return sum(known, NOTHING) if known else None
