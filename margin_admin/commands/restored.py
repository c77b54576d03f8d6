"""`restored`: the record of a restore, for a store that other tools have put back. `restore` runs it too."""

from argparse import Namespace
from contextlib import closing

import django
from django.conf import settings
from django.db import DatabaseError, connection

from margin_admin.clock import now
from margin_admin.commands.console import fail, warn
from margin_admin.commands.restore import RECORDED
from margin_admin.errors import Refusal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.storage import files
from margin_admin.storage.file_references import named_by_records
from margin_admin.storage.home import is_absent
from margin_admin.upgrades import state

_EARLIER = (
    "This store is an earlier release's, which can no longer verify it. To go back, restore it with that release."
)


def main(options: Namespace) -> int:
    """Records the restore, with no migration, and reads every stored file. Returns 1 if any is damaged or missing."""
    django.setup()
    from margin_admin.storage.damage import sentence

    if is_absent(settings.DATABASES["default"]):
        raise Refusal(f"There is no store in {settings.HOME}.")
    with closing(connection):
        try:
            state.refuse_if_newer()
            _record(options.source.encode(errors="replace").decode())
        except DatabaseError as error:
            cause = " ".join(str(error).split())
            remedy = "On PostgreSQL, restore the database first, and connect as the owner of its tables."
            raise Refusal(f"The database did not take the record: {cause}. {remedy}") from None
        owners = named_by_records()
        if state.pending():
            warn(_EARLIER)
    found = files.damage_in(owners)
    fail(*(f"{sentence(each, owners)} {files.MEND}" for each in found))
    return int(bool(found))


def _record(source: str) -> None:
    from margin_admin.governance import restores
    from margin_admin.governance.models import AuditEvent

    last = AuditEvent.objects.first()
    if last and last.at > now():
        warn("This machine's clock is behind the backup, so ids may be used again. Set it, and run `restored` again.")
    event = restores.record(COMMAND_LINE, source)
    print(restores.described(event), f"{RECORDED}, and new ids start above {event.sequence}.", flush=True)
