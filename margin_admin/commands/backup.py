"""`backup`: the embedded store as one archive."""

import sqlite3
import tarfile
import tempfile
from argparse import Namespace
from contextlib import closing
from pathlib import Path

import django

from margin_admin.commands.console import warn
from margin_admin.errors import Refusal
from margin_admin.storage.home import DATABASE, FILES, SECRET, embedded_home


def main(options: Namespace) -> None:
    """Writes the database, the stored files and the secret key to a new archive."""
    home, target = embedded_home(), options.file.resolve()
    if not (home / DATABASE).exists():
        raise Refusal(f"There is no store in {home} to back up.")
    if target.exists():
        raise Refusal(f"{options.file} already exists. Give a new name.")
    if not target.parent.is_dir():
        raise Refusal(f"There is no folder {options.file.parent}.")
    _record(target)  # first, so that the backup holds its own event
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        copy, draft = Path(scratch) / DATABASE, Path(scratch) / "backup"
        with closing(sqlite3.connect(home / DATABASE, timeout=60)) as live, closing(sqlite3.connect(copy)) as kept:
            live.backup(kept)
        # The database goes first. A file is stored before any row names it, and never removed, so none can be missing.
        files = sorted(path for path in (home / FILES).glob("*/*") if not path.name.startswith("."))
        with tarfile.open(draft, "w:gz", compresslevel=1) as archive:
            archive.add(copy, DATABASE, filter=_private)
            for path in files + ([home / SECRET] if (home / SECRET).exists() else []):
                archive.add(path, path.relative_to(home).as_posix(), filter=_private)
        draft.chmod(0o600)
        draft.replace(target)
    print(f"Wrote the database and {len(files):,} files to {options.file}. It holds the secret key, so keep it safe.")


def _record(target: Path) -> None:
    """Records the backup, with no migration. A store that takes no write needs its backup most, so that only warns."""
    django.setup()
    from margin_admin.governance import downloads
    from margin_admin.governance.roles import COMMAND_LINE

    try:
        downloads.record(COMMAND_LINE, target.name, None, f"margin-admin backup {target}")
    except downloads.NotRecorded as refusal:
        warn(f"{refusal} The backup is made all the same.")


def _private(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode, entry.uid, entry.gid, entry.uname, entry.gname = 0o600, 0, 0, "", ""
    return entry
