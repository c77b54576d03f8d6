"""The stored versions: reading them, and the two ways in that need no approval."""

import datetime as dt
from typing import Any

from django.db import connection
from django.db.models import QuerySet
from django.dispatch import Signal

from margin_admin.editions import DEFAULT_EDITION, EDITIONS, FIRST_EDITION
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import System
from margin_admin.words import counted
from parameters.models import ScheduleVersion, versions_in
from parameters.schedules.base import Declaration
from parameters.schedules.display import differences
from parameters.schedules.files import edition_changes, edition_values
from parameters.schedules.timeline import Timeline, Version

Origin = ScheduleVersion.Origin
# An approved change bears on a division's runs from a date. It is sent with `by`, `division`, `since` and `because`.
# With `by_due_day`, the date is the first on which their requirements are due.
changed = Signal()


def standing(**where: Any) -> QuerySet[ScheduleVersion]:
    """The stored versions that match `where` and have not been withdrawn."""
    return ScheduleVersion.objects.filter(withdrawn=False, **where)


def timeline(**where: Any) -> Timeline:
    """The timeline of the standing versions that match `where`."""
    return Timeline(versions_in(standing(**where)))


def line_of(division: str, schedule: str) -> list[ScheduleVersion]:
    """One schedule's versions in date order, less any that a later one of the same date has replaced."""
    versions = sorted(
        standing(division=division, schedule=schedule).select_related("notice", "closing_notice"), key=start_of
    )
    if versions and issubclass(versions[0].definition, Declaration):
        return versions
    return list({stored.effective: stored for stored in versions}.values())


def changes_made_by(version: Version, versions: Timeline) -> list[tuple[str, str, str]]:
    """Label, old value and new value, for each that a dated version changes from the day before."""
    old = None
    if not isinstance(version.values, Declaration):
        old = versions.on(version.division, version.start - dt.timedelta(days=1))[type(version.values)]
    return differences(old, version.values)


def start_of(stored: ScheduleVersion) -> dt.date:
    """The day on which a version takes effect: the earliest date there is, if it holds from the start."""
    return stored.effective or dt.date.min


def store(
    by: Actor, version: Version, origin: str, reason: str = "", before: Any = None, **links: Any
) -> ScheduleVersion:
    """Stores a version, with its audit event. `links` are its request and its notice."""
    values = version.values.model_dump(mode="json")
    stored = ScheduleVersion.objects.create(
        division=version.division,
        schedule=version.values.key,
        effective=version.effective,
        values=values,
        origin=origin,
        **links,
    )
    record(by, f"schedule.{origin}", stored, reason, before, values | {"effective": version.effective})
    return stored


def seed(**_: Any) -> None:
    """Gives a new store the default edition, and a schedule that an upgrade adds the first edition's values."""
    if not {ScheduleVersion._meta.db_table, "governance_auditevent"} <= set(connection.introspection.table_names()):
        return
    if _unseeded():
        with locked():
            for version in _unseeded():
                store(System("set-up"), version, Origin.OPENING)


def missing_openings() -> str:
    """Says how many schedules lack their opening values, or nothing if none does."""
    missing = len(_unseeded())
    return f"The opening values of {counted(missing, 'schedule')} are missing." if missing else ""


def _unseeded() -> list[Version]:
    seeded = set(standing(origin=Origin.OPENING).values_list("division", "schedule"))
    # A later edition could switch on a charge that nobody has approved or announced.
    shipped = edition_values(FIRST_EDITION if seeded else DEFAULT_EDITION)
    return [version for version in shipped.versions if (version.division, version.values.key) not in seeded]


def opening_edition() -> int:
    """The edition that the store was made on, as its opening values show."""
    opened = timeline(origin=Origin.OPENING)
    for edition in reversed(EDITIONS[1:]):
        if all(change.is_in(opened) for change in edition_changes(edition)):
            return edition
    return FIRST_EDITION


def not_stored(wanted: Timeline) -> list[Version]:
    """The versions of a parameters file that the store lacks."""
    have = [Version(v.division, v.definition.read(v.values), v.effective) for v in standing()]
    lacking = []
    for version in wanted.versions:
        if version in have:
            have.remove(version)
        else:
            lacking.append(version)
    return lacking


def not_in(wanted: Timeline) -> list[ScheduleVersion]:
    """The imported versions that a parameters file lacks."""
    imported = standing(origin=Origin.IMPORTED)
    return [
        each for each in imported if Version(each.division, each.version.values, each.effective) not in wanted.versions
    ]


@locked()
def import_versions(by: Actor, wanted: Timeline) -> None:
    """Makes the imported versions those of this file. Only for a store in which nothing has run."""
    for stored in not_in(wanted):
        ScheduleVersion.objects.filter(pk=stored.pk).update(withdrawn=True)
        record(by, "schedule.withdrawn", stored, "A later parameters file does not have it.")
    for version in not_stored(wanted):
        store(by, version, Origin.IMPORTED)
