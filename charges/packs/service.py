"""Asking for a pack, cancelling one, and reading its zip."""

import datetime as dt
from collections.abc import Iterator

from charges.packs.models import Pack
from margin_admin.clock import today
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.downloads import Fingerprint
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import Power
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.output.response import StreamedDownload
from margin_admin.storage import files

PACK = "pack"
LANE = "packs"  # one at a time, so that studies and rehearsals always have a worker


@locked()
def ask(by: Actor, first: dt.date, last: dt.date) -> Pack:
    """Queues a pack of these days. If one of the same days is under way, it returns that."""
    require(by, Power.ACT)
    if last < first:
        raise Refusal(f"The last day, {last}, is before the first, {first}.")
    if first > today():
        raise Refusal(f"The first day, {first}, is still to come, so the pack would hold nothing.")
    if twin := Pack.objects.filter(first=first, last=last, status__in=Pack.UNDER_WAY).first():
        return twin
    pack = Pack.objects.create(first=first, last=last, requested_by=str(by))
    record(by, "pack.requested", pack, after={"first": first, "last": last})
    enqueue(PACK, [pack.pk], lane=LANE)
    return pack


def content_of(pack: Pack) -> Iterator[bytes]:
    """Returns the zip, a part at a time. Every part is checked first, so that nobody is sent half of one."""
    if pack.status != Pack.Status.FINISHED:
        raise Conflict(f"This pack is {pack.status}, so it has no zip.")
    try:
        for digest in pack.parts:
            files.get(digest)
    except files.StoreError as error:
        raise Conflict(f"This pack's zip cannot be read. {error}. Try again, or ask for a new pack.") from error
    return map(files.get, pack.parts)


def fingerprint_of(pack: Pack) -> Fingerprint:
    """Returns what the audit trail records of a finished pack's zip, when it is downloaded."""
    return Fingerprint(pack.sha256, pack.size or 0)


def download(pack: Pack) -> StreamedDownload:
    """Returns the zip as an attachment."""
    return StreamedDownload(f"{pack.folder}.zip", content_of(pack), fingerprint_of(pack), "application/zip")
