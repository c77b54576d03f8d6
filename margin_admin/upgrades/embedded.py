"""What comes before an upgrade of the embedded store: nothing else has it open, and it is backed up."""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from django.conf import settings
from django.db import connection

from margin_admin.errors import Refusal
from margin_admin.governance.models import AuditHead
from margin_admin.storage import backups
from margin_admin.storage.home import DATABASE
from margin_admin.upgrades import state

_PATIENCE = 5  # seconds, for a command that is about to end


def is_in_use() -> bool:
    """Whether the store is the embedded one, which alone Margin Admin can back up."""
    return connection.vendor == "sqlite" and Path(connection.settings_dict["NAME"]) == settings.HOME / DATABASE


def refuse_unless_alone() -> None:
    """Refuses while another process has the database open. An older `serve` could do no work after the upgrade."""
    connection.close()
    with closing(sqlite3.connect(settings.HOME / DATABASE, timeout=_PATIENCE)) as probe:
        try:
            probe.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise Refusal(f"The database cannot be used: {error}") from None
            raise Refusal(
                f"The store in {settings.HOME} needs an upgrade, but another program has it open. "
                "Stop `margin-admin serve`, and try again. Nothing was changed."
            ) from None


def back_up() -> Path:
    """Backs the store up, and says where. Another try at the same upgrade replaces the file, and adds no second."""
    last_event = AuditHead.objects.values_list("sequence", flat=True).first() or 0
    target = settings.HOME / "backups" / f"before-upgrade-{len(state.applied())}-{last_event}.tar.gz"
    try:
        target.parent.mkdir(mode=0o700, exist_ok=True)
        written = backups.write(settings.HOME, target)
    except OSError as error:
        raise Refusal(
            f"The store needs an upgrade, but cannot first be backed up to {target.parent}: {error}. "
            "Nothing was changed."
        ) from None
    if written.database_fault:  # a migration copies whole tables, and would lose the damaged rows unseen
        target.unlink()
        raise Refusal(f"{written.database_fault} So it is not upgraded, and nothing was changed. Restore a backup.")
    print(
        f"Upgrading the store. It is backed up in {target}. To go back, restore that with the earlier release.",
        file=sys.stderr,
    )
    return target
