"""`backup`: the embedded store as one archive."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import django
from django.db import DatabaseError

from margin_admin.commands.console import fail, stopping_tidily, warn
from margin_admin.errors import Refusal
from margin_admin.storage import backups
from margin_admin.storage.file_references import named_by_records
from margin_admin.storage.files import MEND, path_of
from margin_admin.storage.home import DATABASE, embedded_home
from margin_admin.upgrades import state


@stopping_tidily()
def main(options: Namespace) -> int:
    """Writes the database, the stored files and the secret key to a new archive. Returns 1 if any is damaged."""
    home, target = embedded_home(), options.file.resolve()
    if not (home / DATABASE).exists():
        raise Refusal(f"There is no store in {home} to back up.")
    if target.exists():
        raise Refusal(f"{options.file} already exists. Give a new name.")
    if not target.parent.is_dir():
        raise Refusal(f"There is no folder {options.file.parent}.")
    django.setup()
    with suppress(DatabaseError):  # a damaged store is still backed up
        state.refuse_if_newer()
    _record(target)  # first, so that the backup holds its own event
    problems = []
    try:
        owners = named_by_records()
        if state.is_empty():
            problems.append("The database is empty: it has no audit trail.")
    except DatabaseError as error:
        owners = {}
        problems.append(f"The database cannot say which files it needs: {error}.")
    written = backups.write(home, target)
    count = len(written.sound | written.damaged)
    print(f"Wrote the database and {count:,} files to {options.file}. It holds the secret key, so keep it safe.")
    if written.database_fault:
        problems.append(written.database_fault)
    for digest in sorted(written.damaged | (owners.keys() - written.sound)):
        owner = f" of {owners[digest]}" if digest in owners else ""
        how = "damaged" if digest in written.damaged else "missing"
        problems.append(f"File {path_of(digest)}{owner} is {how}. {MEND}")
    if problems:
        fail(*problems, "The backup has the same damage as the store, so keep the earlier backups.")
    return int(bool(problems))


def _record(target: Path) -> None:
    """Records the backup, with no migration. A store that takes no write needs its backup most, so that only warns."""
    from margin_admin.governance import downloads
    from margin_admin.governance.roles import COMMAND_LINE
    from margin_admin.upgrades import rewinds

    with suppress(DatabaseError):
        if rewound := rewinds.fault():  # its event would take a lost one's number
            warn(f"{rewound} The backup is made all the same.")
            return
    try:
        downloads.record(COMMAND_LINE, target.name, None, f"margin-admin backup {target}")
    except downloads.NotRecorded as refusal:
        warn(f"{refusal} The backup is made all the same.")
