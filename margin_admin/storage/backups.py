"""The embedded store as one archive. Nothing here reads a table, so it serves a store of any release."""

import gzip
import io
import os
import re
import shutil
import sqlite3
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from margin_admin.errors import Fault, Refusal
from margin_admin.storage import drafts
from margin_admin.storage.files import digest_of, sync_folder
from margin_admin.storage.home import DATABASE, FILES, SECRET

_STORED_FILE = re.compile(rf"{FILES}/[0-9a-f]{{2}}/[0-9a-f]{{64}}")


@dataclass(frozen=True)
class Written:
    """What went into a backup."""

    sound: set[str]  # the digests of its stored files, less any that was damaged
    damaged: set[str]
    database_fault: str


def write(home: Path, target: Path) -> Written:
    """Writes the database, the stored files and the secret key to an archive, which is whole or absent."""
    drafts.tidy(home)
    with drafts.folder_in(target.parent) as scratch:
        copy, draft = scratch / DATABASE, scratch / "backup"
        # The database goes first. A file is stored before any row names it, and never removed, so none is left out.
        _copy_database(home / DATABASE, copy)
        fault = database_fault(copy)
        with draft.open("wb") as output:
            with tarfile.open(fileobj=output, mode="w:gz", compresslevel=1) as archive:
                archive.add(copy, DATABASE, filter=_private)
                sound, damaged = _add_files(archive, home)
                if (home / SECRET).exists():
                    archive.add(home / SECRET, SECRET, filter=_private)
            output.flush()
            os.fsync(output.fileno())
        draft.chmod(0o600)
        draft.replace(target)
    sync_folder(target.parent)
    return Written(sound, damaged, fault)


def _copy_database(source: Path, copy: Path) -> None:
    try:
        with closing(sqlite3.connect(source, timeout=60)) as live, closing(sqlite3.connect(copy)) as kept:
            live.backup(kept)
    except sqlite3.DatabaseError as error:
        raise OSError(f"The database cannot be copied: {error}") from None


def database_fault(database: Path) -> str:
    """Returns a sentence if SQLite finds this database damaged."""
    try:
        with closing(sqlite3.connect(database)) as connection:
            (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        verdict = str(error)
    return "" if verdict == "ok" else f"The database is damaged: {' '.join(verdict.split())}."


def _add_files(archive: tarfile.TarFile, home: Path) -> tuple[set[str], set[str]]:
    """Adds each stored file as it is, and returns the digests of the sound ones and of the damaged."""
    sound: set[str] = set()
    damaged: set[str] = set()
    for path in sorted((home / FILES).glob("*/*")):
        name = path.relative_to(home).as_posix()
        if not _STORED_FILE.fullmatch(name):
            continue
        try:
            content = path.read_bytes()
        except OSError:  # one bad sector must not cost the whole backup
            damaged.add(path.name)
            continue
        (sound if digest_of(content) == path.name else damaged).add(path.name)
        entry = _private(tarfile.TarInfo(name))
        entry.size, entry.mtime = len(content), int(path.stat().st_mtime)
        archive.addfile(entry, io.BytesIO(content))
    return sound, damaged


def _private(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode, entry.uid, entry.gid, entry.uname, entry.gname = 0o600, 0, 0, "", ""
    return entry


@contextmanager
def _opened(backup: Path) -> Iterator[tarfile.TarFile]:
    try:
        with tarfile.open(backup, "r:gz") as archive:
            yield archive
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile):
        raise Refusal(Fault("It is not a backup, or it is cut off.", str(backup))) from None


def unpack(backup: Path, folder: Path) -> list[str]:
    """Unpacks a backup onto the disk, and returns the names of what it held."""
    with _opened(backup) as archive:
        with gzip.open(backup) as whole:  # tarfile stops short of the checksum, and so would take a damaged backup
            while whole.read(2**20):
                pass
        entries = archive.getmembers()
        if not all(map(_is_expected, entries)) or DATABASE not in archive.getnames():
            raise tarfile.TarError
        for entry in entries:
            (folder / entry.name).parent.mkdir(parents=True, exist_ok=True)
            with archive.extractfile(entry) as source, (folder / entry.name).open("wb") as copy:  # type: ignore[union-attr]
                shutil.copyfileobj(source, copy)
                copy.flush()
                os.fsync(copy.fileno())
            (folder / entry.name).chmod(0o600)
        return list(dict.fromkeys(archive.getnames()))


def _is_expected(entry: tarfile.TarInfo) -> bool:
    return entry.isfile() and (entry.name in (DATABASE, SECRET) or bool(_STORED_FILE.fullmatch(entry.name)))


def is_one(path: Path) -> bool:
    """Whether a file starts as a backup does."""
    with suppress(Refusal), _opened(path) as archive:
        return any(entry.name == DATABASE for entry in islice(archive, 1))
    return False


def copies_in(backup: Path, digests: set[str]) -> Iterator[bytes]:
    """Yields what a backup holds under these digests."""
    with _opened(backup) as archive:
        for entry in archive:
            if entry.name.rpartition("/")[2] in digests and (content := archive.extractfile(entry)):
                yield content.read()
