"""The audit event of a file that leaves the house. It is written first, so that no file leaves without one."""

import hashlib
from dataclasses import dataclass

from django.db import DatabaseError, InterfaceError

from margin_admin.errors import Refusal
from margin_admin.governance import audit
from margin_admin.governance.database import lock
from margin_admin.governance.models import Actor

DOWNLOADED = "file.downloaded"
FILE = "file"
WAIT_SECONDS = 5.0


class NotRecorded(Refusal):
    """The event could not be written, so the file must be kept back."""


@dataclass(frozen=True)
class Fingerprint:
    """Stands for the content of a file that is too large to hold."""

    sha256: str
    size: int


def record(by: Actor, name: str, content: bytes | Fingerprint | None, source: str, ip: str = "") -> None:
    """Records a download from `source`, an address or a command. With its content, a copy can be traced by its hash."""
    details: dict[str, str | int] = {"ip": ip} if ip else {}
    digest = ""
    if isinstance(content, bytes):
        content = Fingerprint(hashlib.sha256(content).hexdigest(), len(content))
    if content:
        digest = content.sha256
        details |= {"bytes": content.size, "sha256": digest}
    event = audit.event(by, DOWNLOADED, audit.Outside(FILE, digest, _storable(name)), _storable(source), after=details)
    try:
        with lock.impatient(WAIT_SECONDS), audit.locked():
            audit.append([event])
    except lock.Busy as error:
        raise NotRecorded("The audit trail cannot record this download, since a change is taking too long.") from error
    except (DatabaseError, InterfaceError) as error:
        raise NotRecorded("The audit trail cannot record this download, since the database takes no write.") from error


def _storable(text: str) -> str:
    """A path may hold bytes that are no UTF-8, which no database takes."""
    return text.encode(errors="replace").decode()
