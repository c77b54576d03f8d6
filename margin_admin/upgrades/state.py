"""Whether the store is this release's, an older one's or a newer one's, as its migrations show."""

from functools import cache

from django.db import connection
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

from margin_admin import __version__
from margin_admin.errors import Refusal, listed

Migrations = frozenset[tuple[str, str]]  # each is an app and a name

MIGRATE = "Run `margin-admin migrate` as the tables' owner."


@cache  # saves listing and importing every migration at each request and each write
def known() -> Migrations:
    """Returns this release's migrations, with those of its libraries."""
    found = MigrationLoader(None).disk_migrations
    squashed = [key for migration in found.values() for key in migration.replaces]
    return frozenset([*found, *squashed])


def applied() -> Migrations:
    """Returns the migrations that the store has had."""
    recorder = MigrationRecorder(connection)
    if not recorder.has_table():
        return frozenset()
    return frozenset(recorder.migration_qs.values_list("app", "name"))


def pending() -> Migrations:
    """Returns this release's migrations that the store has not had."""
    return known() - applied()


def is_empty() -> bool:
    """Whether the database has no audit trail yet, and so no record to lose."""
    return "governance_audithead" not in connection.introspection.table_names()


def mismatch() -> str:
    """Returns why this release cannot work on the store, or nothing if it can."""
    had = applied()
    if unknown := had - known():
        return _newer(unknown)
    if known() - had:
        return f"The store has not been upgraded to this release, {__version__}. Take a backup. {MIGRATE}"
    return ""


def refuse_if_newer() -> None:
    """Refuses a store that a newer release has upgraded."""
    if unknown := applied() - known():
        raise Refusal(_newer(unknown))


def _newer(unknown: Migrations) -> str:
    names = listed(sorted(f"{app}.{name}" for app, name in unknown), most=3)
    return (
        f"A newer release has upgraded this store: it has migrations that {__version__} does not know ({names}). "
        "Install that release again, or restore the backup from before the upgrade."
    )
