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
from margin_admin.limits import sizes
from margin_admin.limits.allowance import BYTES, Allowance
from margin_admin.limits.zips import open_zip, read_member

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
    except (*_DAMAGED, Refusal):
        pass  # the reader of tables says so
    return False


def unpacked(content: bytes, file: str, allowance: Allowance) -> list[tuple[str, bytes]]:
    """Returns the name and the bytes of each document in a file."""
    try:
        documents = _documents(content, file)
    except _DAMAGED:
        raise Refusal(Fault("It is cut off, damaged or has a password.", file, remedy="Send it again.")) from None
    allowance.next_file()
    allowance.take(file, BYTES, sum(len(xml) for _, xml in documents))
    # Each is a node in memory, however few its bytes.
    nodes = sum(xml.count(b"<") - xml.count(b"</") + xml.count(b"=") for _, xml in documents)
    sizes.within(file, nodes, sizes.XML_NODES, "elements and attributes of XML")
    return documents


def _documents(content: bytes, file: str) -> list[tuple[str, bytes]]:
    if content.startswith(_ZIP):
        archive = open_zip(content, file)
        members = _members(archive)
        sizes.within(file, sum(member.file_size for member in members), sizes.XML_BYTES, "bytes of XML")
        return [(f"{file}, {each.filename}", read_member(archive, each, each.file_size + 1)) for each in members]
    if content.startswith(_GZIP):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(sizes.XML_BYTES + 1)
    sizes.within(file, len(content), sizes.XML_BYTES, "bytes of XML")
    return [(file, content)]


def _heads(stream: IO[bytes]) -> Iterator[bytes]:
    head = stream.read(_HEAD)
    stream.seek(0)
    if head.startswith(_GZIP):
        yield gzip.GzipFile(fileobj=stream, mode="rb").read(_HEAD)
    elif not head.startswith(_ZIP):
        yield head
    else:
        archive = open_zip(stream.read(sizes.DELIVERY.bytes), "")
        if "[Content_Types].xml" not in archive.namelist():  # which a workbook has
            for member in _members(archive)[:20]:
                yield read_member(archive, member, _HEAD)


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Returns the files in a zip, less what a Mac adds, signatures and copies for printing."""
    members = []
    for member in archive.infolist():
        path = PurePosixPath(member.filename.lower())
        if not (member.filename.endswith("/") or path.name.startswith(".") or path.suffix in _BESIDE_THE_DATA):
            members.append(member)
    return sorted(members, key=lambda member: member.filename)
