"""The zip as it is written: one file at a time, with a note of whatever could not be read."""

import hashlib
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any, Self

from charges.packs.output import offline
from margin_admin.clock import NEW_YORK, now
from margin_admin.errors import Refusal
from margin_admin.logs import log
from margin_admin.pages.blocks import Block
from margin_admin.storage import files
from margin_admin.tables.write import Sheet, write_csv

CHECKSUMS = "SHA256SUMS"
# What a changed or missing file or row raises. Anything else, such as a lost database, stops the job.
_DAMAGE = (files.StoreError, Refusal, ValueError, LookupError)
# A file of any other type might run when it is opened, as a web page or a macro does.
_INERT = {"csv", "docx", "eml", "gif", "jpeg", "jpg", "json", "log", "msg", "pdf", "png", "pptx", "txt", "xlsx", "zip"}


def safe_name(key: int, name: str) -> str:
    """Returns a name for a user's file that no other has, and that is harmless on any system."""
    plain = re.sub(r"[^A-Za-z0-9._-]+", "_", name)[-60:].rstrip(".")
    _, dot, extension = plain.rpartition(".")
    return f"{key}-{plain}" if dot and extension.lower() in _INERT else f"{key}-{plain}.bin"


class Archive:
    def __init__(self, file: IO[bytes], folder: str, title: str, pulse: Callable[[], None]) -> None:
        self.zip = zipfile.ZipFile(file, "w")
        self.folder = folder
        self.title = title
        self.pulse = pulse  # called often, to show that the job has not hung
        self.paths: set[str] = set()
        self.places: dict[str, str] = {}  # by the address of a page of the site, the file that stands for it here
        self.problems: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.zip.close()

    @contextmanager
    def noting(self, what: str) -> Iterator[None]:
        """Goes on past a record or a file that cannot be read, and adds it to the problems."""
        try:
            yield
        except _DAMAGE as error:
            log.warning("a pack lacks something", what=what, exc_info=not isinstance(error, OSError | Refusal))
            self.problems.append(f"{what}: {str(error).rstrip('.')}.")

    def add(self, path: str, content: bytes, *addresses: str) -> None:
        """Adds a file. From now on, links to those addresses of the site lead to it."""
        with self._opened(path) as file:
            file.write(content)
        self.places |= dict.fromkeys(addresses, path)

    def add_stored(self, path: str, digest: str, what: str, *addresses: str) -> None:
        """Adds a file from the store; or, if it is changed or missing, a problem that says so."""
        with self.noting(f"{what} is not in this pack"):
            self.add(path, files.get(digest), *addresses)

    def add_csv(self, path: str, sheet: Sheet) -> int:
        """Adds a table, a row at a time, and returns its number of rows."""
        with self._opened(path, is_unbounded=True) as file:
            return write_csv(replace(sheet, rows=self._pulsing(sheet)), file)

    def add_page(self, path: str, title: str, blocks: Sequence[Block], *addresses: str) -> None:
        """Adds a web page that needs nothing outside the pack."""
        self.add(path, offline.page(path, title, self.title, blocks, self.places), *addresses)

    def add_checksums(self) -> None:
        """Adds the SHA-256 of every other file, as `sha256sum --check` reads them."""
        lines = []
        for path in sorted(self.paths):
            with self.zip.open(f"{self.folder}/{path}") as file:
                digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
            lines.append(f"{digest.hexdigest()}  {path}\n")
            self.pulse()
        self.add(CHECKSUMS, "".join(lines).encode())

    def _pulsing(self, sheet: Sheet) -> Iterator[Sequence[Any]]:
        for row in sheet.rows:
            self.pulse()
            yield row

    def _opened(self, path: str, is_unbounded: bool = False) -> IO[bytes]:
        self.pulse()
        self.paths.add(path)
        entry = zipfile.ZipInfo(f"{self.folder}/{path}", now().astimezone(NEW_YORK).timetuple()[:6])
        entry.compress_type = zipfile.ZIP_DEFLATED
        return self.zip.open(entry, "w", force_zip64=is_unbounded)
