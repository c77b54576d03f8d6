"""The published values that a notice changes, old beside new, as they stood when it was published."""

from typing import Any

from parameters.changes import CLOSING
from parameters.models import Notice, ScheduleVersion
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.rules.declarations import VolatileMarket
from parameters.schedules.rules.intraday import IntradayMtm
from parameters.schedules.typed import Parameter, by_key, changed
from parameters.versions import start_of

Change = dict[str, Any]


class Announcements:
    """It reads the versions once, for any number of notices."""

    def __init__(self) -> None:
        self.versions = list(ScheduleVersion.objects.all())

    def changes_in(self, notice: Notice) -> list[Change]:
        """Each parameter that a notice changes, with its `schedule`, `old` and `new`."""
        if notice.proposal.kind != CLOSING:
            own = [stored for stored in self.versions if stored.notice_id == notice.pk]
            return [change for stored in own for change in self._made_by(stored)]
        closing = notice.proposal.payload
        closed = next(stored for stored in self.versions if stored.pk == closing["version"])
        made = self._made_by(closed)
        if last_day := closing["last_day"]:
            return [
                change | {"old": _end_before(notice), "new": last_day} for change in made if change["key"] == "until"
            ]
        return [change | {"old": change["new"], "new": change["old"]} for change in made]

    def _made_by(self, stored: ScheduleVersion) -> list[Change]:
        # Not `stored.version`, which has any later early end in it.
        new = _by_key(stored.definition.read(stored.values))
        if stored.definition is VolatileMarket:
            # It replaces the usual thresholds, but for those that it leaves blank.
            new = {key: each for key, each in new.items() if each.value not in (None, False)}
            usual = self._before(stored, IntradayMtm.key)
            old = {key: each for key, each in usual.items() if key in new}
        elif issubclass(stored.definition, Declaration):
            old = {}
        else:
            old = self._before(stored, stored.schedule)
        return changed(stored.schedule, old, new)

    def _before(self, stored: ScheduleVersion, schedule: str) -> dict[str, Parameter]:
        """The values that would have held on a version's first day, as things stood just before it was stored."""
        earlier = []
        for other in self.versions:
            is_of_it = (other.division, other.schedule) == (stored.division, schedule)
            if is_of_it and other.pk < stored.pk and start_of(other) <= start_of(stored) and _stood(other, stored):
                earlier.append(other)
        if not earlier:
            return {}
        return _by_key(max(earlier, key=lambda other: (start_of(other), other.pk)).version.values)


def _end_before(notice: Notice) -> str:
    """The last day that a notice of an early end replaces, which is the one row of its table."""
    return str(notice.changes[0][1])


def _stood(other: ScheduleVersion, stored: ScheduleVersion) -> bool:
    """Whether a version was yet to be withdrawn when a later one was announced. Notices are stored in order."""
    return not other.withdrawn or (other.closing_notice_id or 0) > (stored.notice_id or 0)


def _by_key(values: Schedule) -> dict[str, Parameter]:
    return by_key(values, published_only=True)
