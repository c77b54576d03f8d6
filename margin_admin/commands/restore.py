"""`restore`: the embedded store from a backup."""

import gzip
import re
import shutil
import tarfile
import tempfile
import zlib
from argparse import Namespace
from pathlib import Path

from margin_admin.errors import Fault, Refusal
from margin_admin.storage.home import DATABASE, FILES, SECRET, embedded_home

_EXPECTED = re.compile(rf"{re.escape(DATABASE)}|{SECRET}|{FILES}/[0-9a-f]{{2}}/[0-9a-f]{{64}}")


def main(options: Namespace) -> None:
    """Unpacks a backup into a home that has no store."""
    home = embedded_home()
    if (home / DATABASE).exists():
        raise Refusal(f"{home} already holds a store. Set MARGIN_ADMIN_HOME to an empty folder.")
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home) as folder:
        scratch = Path(folder)
        try:
            names = _unpack(options.file, scratch)
        except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile):
            raise Refusal(Fault("It is not a backup, or it is cut off.", str(options.file))) from None
        for name in sorted(names, key=lambda name: name == DATABASE):  # the database last: with it, the store exists
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).replace(home / name)
    print(f"Restored into {home}. Check it with: margin-admin verify")


def _unpack(backup: Path, folder: Path) -> list[str]:
    with gzip.open(backup) as whole:  # tarfile stops short of the checksum, and so would take a damaged backup
        while whole.read(2**20):
            pass
    with tarfile.open(backup, "r:gz") as archive:
        entries = archive.getmembers()
        are_expected = all(entry.isfile() and _EXPECTED.fullmatch(entry.name) for entry in entries)
        if not are_expected or DATABASE not in archive.getnames():
            raise tarfile.TarError
        for entry in entries:
            (folder / entry.name).parent.mkdir(parents=True, exist_ok=True)
            with archive.extractfile(entry) as source, (folder / entry.name).open("wb") as copy:  # type: ignore[union-attr]
                shutil.copyfileobj(source, copy)
            (folder / entry.name).chmod(0o600)
    return [entry.name for entry in entries]
