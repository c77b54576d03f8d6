"""Where an entry lies as it passes through the inbox. Each step is one rename, so a kill leaves it in just one place.

Before it is read, an entry is moved into a new folder in `.processing`, where no sender can replace it. That folder's
name is the key of its `Arrival`, which is stored with its delivery. Then the folder gets a receipt, and is moved aside.
"""

import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from charges.desk.folders.entries import is_litter
from charges.desk.folders.watching import own_folder
from charges.feeds.models import Arrival
from margin_admin.clock import NEW_YORK, now
from margin_admin.storage.files import sync_folder

PROCESSING, PROCESSED, REFUSED = ".processing", "processed", "refused"
RECEIPT = "receipt.json"
_KEY = re.compile(r"\d{4}-\d\d-\d\d-\d{6}-[0-9a-f]{8}")
_DAY, _SECOND = len("2026-03-02"), len("2026-03-02-170500")  # where each ends in a key


def prepare(root: Path) -> Path:
    """Makes the folder for claims, and returns a file of ours in it that nothing has open."""
    closed = own_folder(root, PROCESSING) / ".keep"
    if not os.path.lexists(closed):
        closed.touch(exist_ok=False)
    return closed


def unclaimed(root: Path) -> Iterator[Path]:
    for path in root.iterdir():
        if path.name not in (PROCESSING, PROCESSED, REFUSED) and not is_litter(path.name):
            yield path


def claims(root: Path) -> list[Path]:
    folders = (root / PROCESSING).iterdir()
    return sorted(folder for folder in folders if _KEY.fullmatch(folder.name) and not folder.is_symlink())


def held_in(folder: Path) -> Path | None:
    """Returns the sender's file or folder that a claim holds."""
    return next((path for path in folder.iterdir() if path.name != RECEIPT and not is_litter(path.name)), None)


def claim(root: Path, path: Path) -> Path:
    """Moves an entry out of its sender's way, and returns where it now is."""
    folder = root / PROCESSING / f"{now().astimezone(NEW_YORK):%Y-%m-%d-%H%M%S}-{secrets.token_hex(4)}"
    folder.mkdir()
    name = f"sent-{path.name}" if path.name.lower() == RECEIPT else path.name
    try:
        claimed = path.rename(folder / name)
    except OSError:
        drop_if_empty(folder)
        raise
    for changed in (folder, folder.parent, root):  # or a power cut could put back what has been delivered
        sync_folder(changed)
    return claimed


def drop_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def place_of(arrival: Arrival) -> Path:
    """Returns the folder in which an arrival ends, within the inbox."""
    shelf = REFUSED if arrival.status == Arrival.Status.REFUSED else PROCESSED
    return Path(shelf, arrival.key[:_DAY], arrival.key[_DAY + 1 :])


def processed_since(root: Path, key: str) -> dict[str, Path]:
    """Returns the folders in `processed` by their keys, oldest first, from the second in which this key was made."""
    found: dict[str, Path] = {}
    for day in (root / PROCESSED).glob("????-??-??"):
        if day.name >= key[:_DAY]:
            found |= {f"{day.name}-{folder.name}": folder for folder in day.glob("*/")}
    return {each: found[each] for each in sorted(found) if _KEY.fullmatch(each) and each >= key[:_SECOND]}


def move_aside(root: Path, arrival: Arrival) -> None:
    """Adds the receipt to a claim, and moves the two to where the sender can see them."""
    folder = root / PROCESSING / arrival.key
    (folder / RECEIPT).unlink(missing_ok=True)
    with (folder / RECEIPT).open("x", encoding="utf-8") as receipt:
        receipt.write(json.dumps(arrival.receipt, indent=2, ensure_ascii=False) + "\n")
        receipt.flush()
        os.fsync(receipt.fileno())
    place = place_of(arrival)
    folder.rename(own_folder(root, *place.parent.parts) / place.name)
