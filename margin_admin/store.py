"""Opening the store for a command: Django set up, the database migrated, and its failures put into words."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import django
from django.apps import apps
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management import call_command, execute_from_command_line, get_commands
from django.db import InterfaceError, OperationalError, connection

from margin_admin.errors import Refusal

_MIGRATION_LOCK = 7_431_001
_MIGRATES_ALL = {"--no-input", "--noinput"}


@contextmanager
def _in_words() -> Iterator[None]:
    try:
        yield
    except ImproperlyConfigured as error:
        raise Refusal(str(error)) from None
    except (OperationalError, InterfaceError) as error:
        raise Refusal(f"The database cannot be used: {' '.join(str(error).split())}") from None


@contextmanager
def opened() -> Iterator[None]:
    with _in_words():
        django.setup()
        _migrate()
        yield


def django_command(arguments: list[str]) -> bool:
    """Runs it, if it is one of Django's own."""
    with _in_words():
        django.setup()
        if arguments[0] not in (*get_commands(), "help"):
            return False
        if arguments[0] in ("createsuperuser", "changepassword", "shell", "runserver"):
            _migrate()
        with _alone() if arguments[0] == "migrate" else nullcontext():
            execute_from_command_line(["margin-admin", *arguments])
            if arguments[0] == "migrate" and _MIGRATES_ALL.issuperset(arguments[1:]):
                _mark_ready()
    return True


def _mark_ready() -> None:
    """Until then each command migrates, and laying the guards again would lock tables that workers are using."""
    apps.get_model("governance", "AuditHead").objects.update(ready=True)


def _migrate() -> None:
    from django.db.migrations.executor import MigrationExecutor

    from margin_admin.governance.models import AuditHead

    with _alone():
        executor = MigrationExecutor(connection)
        # A store that is not marked ready was stopped before its guards and opening parameters were in.
        if (
            executor.migration_plan(executor.loader.graph.leaf_nodes())
            or not AuditHead.objects.filter(ready=True).exists()
        ):
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
            _mark_ready()


@contextmanager
def _alone() -> Iterator[None]:
    """Two commands started together must not both migrate."""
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
