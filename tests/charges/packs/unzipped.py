"""A pack, read as an examiner would read it."""

import csv
import datetime as dt
import hashlib
import html
import io
import posixpath
import re
import zipfile
from types import SimpleNamespace

from charges.packs import service
from tests.desk import text_of


class Unzipped:
    def __init__(self, content):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self.names = archive.namelist()
            self.files = {name.partition("/")[2]: archive.read(name) for name in self.names}

    def rows(self, path, *columns):
        rows = list(csv.DictReader(io.StringIO(self.files[path].decode("utf-8-sig"))))
        return [tuple(row[column] for column in columns) for row in rows] if columns else rows

    def text(self, path="index.html"):
        return text_of(SimpleNamespace(content=self.files[path]))

    def links(self, path="index.html"):
        found = map(html.unescape, re.findall(r'href="([^"#]+)"', self.files[path].decode()))
        return {posixpath.normpath(posixpath.join(posixpath.dirname(path), each)) for each in found}

    def assert_whole(self):
        """The index links every file, no link is broken, and the checksums are of every other file."""
        assert len(self.names) == len({name.lower() for name in self.files})
        assert self.links() == self.files.keys() - {"index.html"}
        for path in self.files:
            if path.endswith(".html"):
                assert self.links(path) <= self.files.keys()
        stated = dict(line.split("  ")[::-1] for line in self.files["SHA256SUMS"].decode().splitlines())
        others = {path: content for path, content in self.files.items() if path != "SHA256SUMS"}
        assert stated == {path: hashlib.sha256(content).hexdigest() for path, content in others.items()}


def ask(desk, first="2026-03-01", last="2026-03-31"):
    return service.ask(desk.analyst, dt.date.fromisoformat(first), dt.date.fromisoformat(last))


def made(desk, *span):
    pack = ask(desk, *span)
    desk.work()
    pack.refresh_from_db()
    assert pack.status == "finished", pack.message
    unzipped = Unzipped(b"".join(service.content_of(pack)))
    unzipped.assert_whole()
    unzipped.pack = pack
    unzipped.counts = {subject: count for subject, count, _ in pack.summary}
    return unzipped
