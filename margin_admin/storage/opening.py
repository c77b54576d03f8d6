"""Opening the store for a command: Django set up, the database migrated, and its failures put into words."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import django
from django.apps import apps
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management import call_command, execute_from_command_line, get_commands
from django.db import InterfaceError, OperationalError, ProgrammingError, connection
from django.db.migrations.exceptions import MigrationSchemaMissing

from margin_admin.errors import Refusal

_MIGRATION_LOCK = 7_431_001
_MIGRATES_ALL = {"--no-input", "--noinput"}


@contextmanager
def _errors_as_refusals() -> Iterator[None]:
    try:
        yield
    except ImproperlyConfigured as error:
        raise Refusal(str(error)) from None
    except (OperationalError, InterfaceError) as error:
        raise Refusal(f"The database cannot be used: {' '.join(str(error).split())}") from None
    except (ProgrammingError, MigrationSchemaMissing) as error:
        if "permission denied" not in str(error) and "must be owner" not in str(error):
            raise
        raise Refusal(
            "A migration is due, or this database role has not been given its rights. Run `margin-admin migrate` "
            "as the tables' owner, with MARGIN_ADMIN_DATABASE_ROLE naming this role."
        ) from None


@contextmanager
def opened() -> Iterator[None]:
    """Sets Django up and migrates the store, for a command to use."""
    with _errors_as_refusals():
        django.setup()
        _migrate()
        yield


def django_command(arguments: list[str]) -> bool:
    """Runs the command if it is one of Django's own, and returns whether it was."""
    with _errors_as_refusals():
        django.setup()
        if arguments[0] not in (*get_commands(), "help"):
            return False
        if arguments[0] in ("createsuperuser", "changepassword", "shell", "runserver"):
            _migrate()
        if arguments[0] in ("createsuperuser", "changepassword"):
            from margin_admin.governance.users.django_commands import recorded

            with recorded(arguments[0]):
                execute_from_command_line(["margin-admin", *arguments])
            return True
        if arguments[0] != "migrate":
            execute_from_command_line(["margin-admin", *arguments])
            return True
        migrates_all = _MIGRATES_ALL.issuperset(arguments[1:])
        with nullcontext() if migrates_all and _has_nothing_to_do() else _migration_lock():
            execute_from_command_line(["margin-admin", *arguments])
            if migrates_all:
                _mark_ready()
    return True


def _mark_ready() -> None:
    from margin_admin.governance.database import role

    role.provide()
    unready = apps.get_model("governance", "AuditHead").objects.filter(ready=False)
    if unready.exists():  # to write that row is to take the write lock
        unready.update(ready=True)


def _is_up_to_date() -> bool:
    from django.db.migrations.executor import MigrationExecutor

    from margin_admin.governance.models import AuditHead

    executor = MigrationExecutor(connection)
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        return False
    # A store that is not marked ready was stopped before its guards and opening parameters were in.
    return AuditHead.objects.filter(ready=True).exists()


def _has_nothing_to_do() -> bool:
    """Whether the store is up to date, asked with no lock. Two commands must not both make a new SQLite file."""
    is_new = connection.vendor == "sqlite" and not Path(connection.settings_dict["NAME"]).exists()
    return not is_new and _is_up_to_date()


def _migrate() -> None:
    if _has_nothing_to_do():
        return
    with _migration_lock():
        if not _is_up_to_date():
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
            _mark_ready()


@contextmanager
def _migration_lock() -> Iterator[None]:
    """Holds a lock, so that two commands started together do not both migrate."""
    if connection.vendor == "postgresql":
        connection.cursor().execute("SELECT pg_advisory_lock(%s)", [_MIGRATION_LOCK])
        try:
            yield
        finally:
            connection.cursor().execute("SELECT pg_advisory_unlock(%s)", [_MIGRATION_LOCK])
        return
    settings.HOME.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (settings.HOME / "migration.lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
