"""`migrate` as one transaction: the migrations, the triggers and every later step are all stored, or none is."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.conf import settings
from django.core.management import call_command
from django.core.management.commands import migrate
from django.db import connection

from margin_admin import __version__
from margin_admin.commands.console import warn
from margin_admin.errors import Refusal
from margin_admin.governance import audit
from margin_admin.governance.database import lock, role, triggers
from margin_admin.governance.models import AuditHead
from margin_admin.governance.roles import System
from margin_admin.jobs.queue import without_workers
from margin_admin.storage.home import is_absent
from margin_admin.upgrades import embedded, rewinds, state, wholeness

_ADVISORY_LOCK = 7_431_001
_UNFINISHED = "An earlier release's `migrate` was stopped before its end."


class Migrate(migrate.Command):
    """Django's command. Run it inside `one_at_a_time`."""

    def handle(self, *args: Any, **options: Any) -> None:
        state.refuse_if_newer()
        if options["plan"] or options["check_unapplied"]:
            super().handle(*args, **options)
        elif _is_due(mends=True) or options["app_label"]:
            with _upgrade(changes_tables=bool(options["app_label"] or state.pending())):
                super().handle(*args, **options)
        else:  # with none of an upgrade's steps, which take the write lock, so that it can run beside a desk at work
            role.provide()
            if options["verbosity"]:
                self.stdout.write("No migrations to apply.")

    def migration_progress_callback(self, action: str, migration: Any = None, fake: bool = False) -> None:
        if action in ("apply_success", "unapply_success") and connection.vendor == "postgresql":
            connection.check_constraints()  # it cannot alter a table whose deferred checks are waiting
        super().migration_progress_callback(action, migration, fake)


def prepare(mends: bool = True, makes: bool = True) -> None:
    """Makes the store ready for a command, or refuses.

    Unless it `mends`, what the command can report is left to it. Unless it `makes`, there must already be a store.
    """
    if not makes and is_absent(connection.settings_dict):
        raise _no_store()
    if connection.vendor == "postgresql" and not _is_due(mends):
        return  # with no lock of the session's, which a connection pooler could not keep
    with one_at_a_time():
        if not _is_due(mends):
            return
        if not makes and state.is_empty():
            raise _no_store()
        if not (state.is_empty() or embedded.is_in_use()):
            raise Refusal(*(wholeness.problems() or [f"{_UNFINISHED} {state.MIGRATE}"]))
        call_command(Migrate(), verbosity=0, interactive=False, skip_checks=True)


def _no_store() -> Refusal:
    name = connection.settings_dict["NAME"]
    return Refusal(
        f"The database {name} holds no store. Check MARGIN_ADMIN_HOME and DATABASE_URL, or restore a backup."
    )


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Holds a lock, so that of two commands started together one upgrades the store and the other waits."""
    if connection.vendor == "postgresql":
        connection.cursor().execute("SELECT pg_advisory_lock(%s)", [_ADVISORY_LOCK])
        try:
            yield
        finally:
            connection.cursor().execute("SELECT pg_advisory_unlock(%s)", [_ADVISORY_LOCK])
        return
    settings.HOME.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (settings.HOME / "migration.lock").open("w") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _is_due(mends: bool) -> bool:
    """Whether `migrate` has anything to do. Refuses a newer release's store, and if it `mends`, a rewound one."""
    state.refuse_if_newer()
    if mends:
        rewinds.refuse_if_unrecorded()
    if state.pending() or not AuditHead.objects.filter(ready=True).exists():
        return True
    return mends and bool(wholeness.gaps())


@contextmanager
def _upgrade(changes_tables: bool) -> Iterator[None]:
    """Backs the embedded store up, and opens the one transaction. What was done goes on record at its end."""
    has_records = not state.is_empty()
    needs_backup = changes_tables and has_records and embedded.is_in_use()
    if needs_backup:
        embedded.refuse_unless_alone()
    # SQLite's foreign keys can be switched off only outside a transaction. The broker may not be up yet.
    with without_workers(), connection.constraint_checks_disabled(), lock.held_throughout():
        before = state.applied()
        gaps = [] if changes_tables else wholeness.gaps()
        backup = embedded.back_up().name if needs_backup else None
        try:
            if changes_tables and connection.vendor == "sqlite":
                triggers.remove()  # SQLite cannot rebuild a table that another's trigger names
            yield
            connection.check_constraints()
            if not state.pending():
                if has_records:
                    _record(state.applied() - before, gaps, backup)
                role.provide()
                AuditHead.objects.update(ready=True)
        except Exception:
            warn("The upgrade is rolled back, so the store is as it was.")
            raise
    warn(*(f"{gap} That is now mended, and on record. Run `margin-admin verify`." for gap in gaps))


def _record(migrations: state.Migrations, gaps: list[str], backup: str | None) -> None:
    by, store = System("upgrade"), audit.Outside("store", "", "The store")
    if migrations:
        names = sorted(f"{app}.{name}" for app, name in migrations)
        details = {"release": __version__, "migrations": names, "backup": backup}
        audit.append([audit.event(by, "store.upgraded", store, after=details)])
    audit.append(audit.event(by, "store.mended", store, gap) for gap in gaps)
