"""What a day did to a member's requirements: each division's last cycle of that day, against the one before the day."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from django.db.models import Sum

from charges.calls.models import NOTHING
from charges.engine.catalogue import IN_TOTAL, LABELS, ROLES
from charges.engine.inputs import CYCLE
from charges.portal.at_the_cycle import Adjustments, Position, required_by
from charges.runs.models import Charge, Requirement, Run, current
from charges.runs.pages.audience import Audience
from charges.runs.provisional.reading import floor_of, with_floors
from margin_admin.api.access import visible_to
from margin_admin.errors import listed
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
        self.then = self._requirements(self.earlier)
        self.before = {each.account_id: required_by(each) for each in self.then}
        self.required = sum(map(required_by, self.now), NOTHING)
        self.change = self.required - sum(self.before.values(), NOTHING)

    def _requirements(self, cycles: list[Run]) -> list[Requirement]:
        found = with_floors(Requirement.objects.filter(run__in=cycles)).order_by("account")
        return list(visible_to(self.audience.user, found, "account__member"))

    def headline(self) -> list[tuple[str, Any]]:
        if not self.now:
            return []
        facts: list[tuple[str, Any]] = [("Required at the end of the day", self.required)]
        if provisional := [each.account_id for each in self.now if floor_of(each)]:
            facts.append(("Provisional", listed(provisional)))
        return [*facts, ("Change on the day", self.change)]

    def by_account(self, positions: Mapping[Requirement, Position]) -> Table:
        adjustments = Adjustments([positions[each] for each in self.now])
        columns: list[str | Col] = ["Account", *map(money, ("Required", "Change on the day", "Deposit"))]
        columns += [*adjustments.columns, money("Excess"), money("Shortfall")]
        rows: list[list[Any]] = []
        for each in self.now:
            name = Link(each.account_id, self.audience.url("change", each.run_id, account=each.account_id))
            position = positions[each]
            change = position.required - self.before.get(each.account_id, NOTHING)
            held = [position.deposit, *adjustments.of(position)]
            rows.append([name, position.required, change, *held, position.excess, position.shortfall])
        for account in sorted(self.before.keys() - {each.account_id for each in self.now}):
            rows.append([account, NOTHING, -self.before[account], *[None] * (len(columns) - 3)])
        total = ["Total", *(_sum([row[place] for row in rows]) for place in range(1, len(columns)))]
        note = "At each account's last cycle of the day, and so before any payment since."
        if any(positions[each].set_aside for each in self.now):
            note += " An approved return is set aside until a balance shows that it has left."
        return Table("Your accounts", columns, rows, "No cycle ran on this day.", note if rows else "", total)

    def by_component(self) -> Table:
        changes = self._components(self.later)
        changes.subtract(self._components(self.earlier))
        largest = sorted((name for name in changes if changes[name]), key=lambda name: -abs(changes[name]))[:_NAMED]
        rows: list[list[Any]] = [[LABELS[name], changes[name], ROLES[name]] for name in largest]
        if by_floors := _added_by_floors(self.now) - _added_by_floors(self.then):
            rows.append(["Floors under provisional requirements", by_floors, "charge"])
        if rest := self.change - by_floors - sum(changes[name] for name in largest):
            rows.append(["Other components, and minimums", rest, "charge"])
        columns: list[str | Col] = ["Component", money("Change on the day"), "Role"]
        empty = "No requirement changed. Intraday calls are listed separately."
        return Table("What changed", columns, rows, empty, total=["Total", self.change, "total"])

    def _components(self, cycles: list[Run]) -> Counter[str]:
        charges = self.audience.charges(Charge.objects.filter(run__in=cycles, component__in=IN_TOTAL))
        return Counter(dict(charges.values_list("component").annotate(Sum("amount"))))


def _added_by_floors(requirements: list[Requirement]) -> Decimal:
    return sum((required_by(each) - each.requirement for each in requirements), NOTHING)


def _sum(amounts: list[Decimal | None]) -> Decimal | None:
    known = [amount for amount in amounts if amount is not None]
    return sum(known, NOTHING) if known else None
