"""Tells a bank's XML from a table by its content, and takes it out of a gzip or a zip."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO

from margin_admin.errors import Fault, Refusal
from margin_admin.tables import limits

MOST_BYTES = 2**27  # of XML in one file, once unzipped
MOST_IN_A_ZIP = 10_000
_HEAD = 2**18  # room for any envelope
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_DAMAGED = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)
_XML = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*<")
_CAMT = re.compile(rb"BkToCstmr|camt\.05[234]\.")
_BESIDE_THE_DATA = (".pdf", ".sig", ".p7s", ".xsd", ".xsl", ".xslt")


def holds_camt(stream: IO[bytes], *, or_any_xml: bool = False) -> bool:
    """Tells whether a file is a camt message, or has one packed in it. It reads little of any other."""
    try:
        for head in _heads(stream):
            plain = head.replace(b"\0", b"")  # UTF-16 too
            if _XML.match(plain) and (or_any_xml or _CAMT.search(plain)):
                return True
    except _DAMAGED:
        pass  # the reader of tables says so
    return False


def unpacked(content: bytes, file: str) -> Iterator[tuple[str, bytes]]:
    """Yields the name and the bytes of each document in a file."""
    try:
        if content.startswith(_ZIP):
            yield from _unzipped(content, file)
            return
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    except _DAMAGED:
        raise Refusal(Fault("It is cut off, damaged or has a password.", file, remedy="Send it again.")) from None
    limits.within(file, len(content), MOST_BYTES, "bytes of XML")
    yield file, content


def _heads(stream: IO[bytes]) -> Iterator[bytes]:
    head = stream.read(_HEAD)
    stream.seek(0)
    if head.startswith(_GZIP):
        yield gzip.GzipFile(fileobj=stream, mode="rb").read(_HEAD)
    elif not head.startswith(_ZIP):
        yield head
    else:
        archive = zipfile.ZipFile(stream)
        if "[Content_Types].xml" not in archive.namelist():  # which a workbook has
            for member in _members(archive)[:20]:
                yield _read(archive, member, _HEAD)


def _unzipped(content: bytes, file: str) -> Iterator[tuple[str, bytes]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = _members(archive)
    limits.within(file, len(members), MOST_IN_A_ZIP, "files in a zip")
    limits.within(file, sum(member.file_size for member in members), MOST_BYTES, "bytes of XML")
    for member in members:
        yield f"{file}, {member.filename}", _read(archive, member, member.file_size + 1)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Returns the files in a zip, less what a Mac adds, signatures and copies for printing."""
    members = []
    for member in archive.infolist():
        path = PurePosixPath(member.filename.lower())
        if not (member.filename.endswith("/") or path.name.startswith(".") or path.suffix in _BESIDE_THE_DATA):
            members.append(member)
    return sorted(members, key=lambda member: member.filename)


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most: int) -> bytes:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile  # the other methods unpack with no bound
    with archive.open(member) as stream:
        return stream.read(most)
