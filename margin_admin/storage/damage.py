"""Damaged stored files: the alert that names one, and the search that /readyz and `check --deploy` can afford."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from django.conf import settings
from django.core import checks
from django.db import DatabaseError, InterfaceError

from margin_admin.governance import alerts
from margin_admin.governance.models import Alert
from margin_admin.governance.roles import SCHEDULER
from margin_admin.storage import files
from margin_admin.storage.file_references import named_by_records
from margin_admin.storage.files import MEND, Damaged, StoreError
from margin_admin.storage.home import is_absent

_KEY = "damaged file "
_MOST_NAMED = 20  # the wrong file store lacks every file
_NEWEST = 500  # records of each kind
# Each returns files that the day's work needs. It is given those that have an alert, and may add any of them.
IN_DAILY_USE: list[Callable[[list[str]], Iterable[str]]] = []


def alerted() -> list[str]:
    """Returns the digest of each file that has an open alert."""
    keys = Alert.objects.filter(cleared_at=None, key__startswith=_KEY).values_list("key", flat=True)
    return [key.removeprefix(_KEY) for key in keys]


def sentence(damage: Damaged, owners: dict[str, str]) -> str:
    """Returns what is wrong with a file, and which record needs it."""
    owner = owners.get(damage.digest)
    return f"{damage}, and {owner} needs it." if owner else f"{damage}."


def report() -> None:
    """Raises an alert for each damaged file that this process has met. Call it outside any transaction."""
    if not files.tripped_over:
        return
    met = set(files.tripped_over)
    files.tripped_over.difference_update(met)
    with suppress(StoreError, DatabaseError, InterfaceError):  # it is met again at its next reading
        known = alerted()
        found = files.damage_in(sorted(met.difference(known))[: max(_MOST_NAMED - len(known), 0)])
        owners = named_by_records(newest=_NEWEST) if found else {}
        for damage in found:
            alerts.alert(_KEY + damage.digest, alerts.Level.FAILURE, f"{sentence(damage, owners)}\n{MEND}")


def follow_damaged_files() -> None:
    """Raises the alerts that are due, and clears that of each file that has been mended."""
    report()
    for digest in alerted():
        if not files.damage_in([digest]):
            alerts.resolve(SCHEDULER, _KEY + digest, "The file has been mended.")


def in_daily_use() -> list[Damaged]:
    """Returns the damage among the files that the day's work needs. A large one need only be there, until it is met."""
    known = alerted()
    needed = {digest for find in IN_DAILY_USE for digest in find(known)}
    found = files.damage_in(needed.intersection(known))
    found += files.damage_in(sorted(needed.difference(known)), quick=True)
    return found[:_MOST_NAMED]


def check_files(**_: Any) -> list[checks.Error]:
    """The part of `check --deploy` that reads the files of the newest records, and those that have an alert."""
    if is_absent(settings.DATABASES["default"]):
        return []
    try:
        owners = named_by_records(newest=_NEWEST)
        found = files.damage_in(owners.keys() | alerted())
        found += in_daily_use()
    except (DatabaseError, InterfaceError):
        return []  # the check of the database says so
    except StoreError as error:
        return [checks.Error(f"{error}.", id="margin_admin.E311")]
    problems = sorted({sentence(damage, owners) for damage in found})
    if len(problems) > 1 and {damage.digest for damage in found}.issuperset(owners):
        hint = "Check MARGIN_ADMIN_S3_BUCKET and MARGIN_ADMIN_HOME."
        return [checks.Error("The file store has none of this database's files.", hint, id="margin_admin.E312")]
    return [checks.Error(problem, MEND, id="margin_admin.E313") for problem in problems[:_MOST_NAMED]]
