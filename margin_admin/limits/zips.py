"""Opening a zip without doing the work that a limit is there to prevent."""

import io
import zipfile

from margin_admin.limits import sizes

_ZIP_ENTRY = b"PK\x01\x02"


def open_zip(content: bytes, file: str) -> zipfile.ZipFile:
    """Returns the archive. Its entries are counted first, since opening it lists them all."""
    sizes.within(file, content.count(_ZIP_ENTRY), sizes.FILES_IN_A_ZIP, "files in a zip")
    return zipfile.ZipFile(io.BytesIO(content))


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, most: int) -> bytes:
    """Returns at most this many bytes of a file in a zip, and unpacks no more, whatever its header says."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile  # the other methods unpack with no bound
    with archive.open(member) as stream:
        return stream.read(most)
