"""`restore`: the embedded store from a backup."""

import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from margin_admin.commands.console import stopping_tidily
from margin_admin.errors import Fault, Refusal
from margin_admin.storage import backups, drafts
from margin_admin.storage.files import sync_folder
from margin_admin.storage.home import DATABASE, embedded_home

RECORDED = "The restore is on record"


@stopping_tidily()
def main(options: Namespace) -> int:
    """Unpacks a backup into a home that has no store. Returns 1 if a stored file in it is damaged or missing."""
    home = embedded_home()
    drafts.tidy(home)
    if (home / DATABASE).exists():
        raise Refusal(f"{home} already holds a store. Set MARGIN_ADMIN_HOME to an empty folder.")
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    with drafts.folder_in(home) as scratch:
        names = backups.unpack(options.file, scratch)
        if fault := backups.database_fault(scratch / DATABASE):
            raise Refusal(Fault(fault, str(options.file), remedy="Restore an earlier backup."))
        code = _record(scratch, options.file)
        _set_aside_old_journals(home)
        for name in sorted(names, key=lambda name: name == DATABASE):  # the database last: with it, the store exists
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).replace(home / name)
    for folder in {(home / name).parent for name in names}:
        sync_folder(folder)
    print(f"Restored into {home}. Check it with: margin-admin verify")
    return code


def _record(unpacked: Path, backup: Path) -> int:
    """Runs `restored` on the unpacked store, so that no store is ever in place without its record.

    It takes a process of its own, since Django's settings name one store for good.
    """
    command = [sys.executable, "-m", "margin_admin", "restored", f"--from={backup.resolve()}"]
    env = os.environ | {"MARGIN_ADMIN_HOME": str(unpacked), "DJANGO_SETTINGS_MODULE": "margin_admin.settings"}
    done = subprocess.run(command, env=env, stdout=subprocess.PIPE, text=True, check=False)
    if RECORDED not in done.stdout or (unpacked / f"{DATABASE}-wal").exists():
        raise Refusal("The restore could not be put on record, so nothing was restored.")
    print(done.stdout, end="")
    return done.returncode


def _set_aside_old_journals(home: Path) -> None:
    """SQLite would apply what is left of a lost database to the restored one."""
    for ending in ("-wal", "-shm", "-journal"):
        if (journal := home / f"{DATABASE}{ending}").exists():
            journal.replace(home / f"before-restore{ending}")
