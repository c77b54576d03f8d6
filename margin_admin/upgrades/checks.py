"""The part of `check --deploy` that looks at the database."""

from typing import Any

from django.core import checks
from django.db import DatabaseError, InterfaceError, connection

from margin_admin.governance.database import safety
from margin_admin.storage.home import is_absent
from margin_admin.upgrades import wholeness


def check_database(**_: Any) -> list[checks.Error]:
    """Returns an error for each way in which the database could lose a record, or let one be changed."""
    if is_absent(connection.settings_dict):
        return []  # the first command makes it
    try:
        errors = [checks.Error(problem, id="margin_admin.E301") for problem in wholeness.problems()]
        errors += [checks.Error(problem, id="margin_admin.E302") for problem in (*safety.risks(), *safety.damage())]
    except (DatabaseError, InterfaceError) as error:
        return [checks.Error(f"The database cannot be used: {' '.join(str(error).split())}", id="margin_admin.E303")]
    return errors
