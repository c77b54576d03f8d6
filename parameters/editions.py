"""An edition beside a store's own parameters: what adopting it would change, and what it would leave."""

import datetime as dt
from dataclasses import dataclass, replace

from margin_admin.editions import EDITIONS
from margin_admin.errors import Refusal
from parameters import changes
from parameters.models import ScheduleVersion
from parameters.schedules.base import Schedule
from parameters.schedules.display import differences
from parameters.schedules.files import Change, edition_changes, edition_values
from parameters.schedules.notice_period import notice_days


@dataclass(frozen=True)
class Step:
    """One schedule of an edition, beside a stored version of it."""

    base: ScheduleVersion
    wanted: Schedule  # the base's values, with the edition's in place of an earlier edition's

    @property
    def division(self) -> str:
        return self.base.division

    @property
    def old(self) -> Schedule:
        return self.base.version.values

    @property
    def is_a_change(self) -> bool:
        return self.old != self.wanted

    @property
    def notice_days(self) -> int:
        return notice_days(self.old, self.wanted)


def steps(edition: int) -> list[Step]:
    """A step from the latest version of each schedule that the edition sets, whether or not it changes anything."""
    found = []
    for change in edition_changes(edition):
        base = changes.base_of(change.division, change.schedule)
        assert base
        found.append(Step(base, _adopted(edition, change, base.version.values)))
    return found


def changing_steps(edition: int) -> list[Step]:
    """The steps that change something."""
    return [step for step in steps(edition) if step.is_a_change]


def _adopted(edition: int, change: Change, values: Schedule) -> Schedule:
    """The values, with the edition's in place of each that is still an earlier edition's."""
    stated = {}
    for earlier in EDITIONS[: EDITIONS.index(edition)]:
        shipped = edition_values(earlier).on(change.division, dt.date.min)[change.schedule]
        for name, value in change.stated.items():
            if getattr(values, name) == getattr(shipped, name):
                stated[name] = value
    try:
        return replace(change, stated=stated).version(values, None).values
    except Refusal:
        return values  # the edition's values are not valid beside the desk's own, so the schedule is left


def earliest_date(wanted: list[Step]) -> dt.date:
    """The first date on which all of these steps can take effect, if they are approved today."""
    return max(changes.earliest_date(step.division, type(step.wanted), step.notice_days) for step in wanted)


def own_values(edition: int) -> list[list[str]]:
    """Each value that would still differ from the edition's: its schedule, its label, the desk's and the edition's."""
    adopted = {step.base.pk: step.wanted for step in steps(edition)}
    rows = []
    for shipped in edition_values(edition).versions:
        base = changes.base_of(shipped.division, type(shipped.values))
        assert base
        values = adopted.get(base.pk, base.version.values)
        for difference in differences(values, shipped.values):
            rows.append([f"{shipped.division} {values.title}", *difference])
    return rows
