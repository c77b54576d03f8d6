"""How one string of bytes stands for a named file with its sender's hints, or for the parts of a zip."""

import io
import zipfile

from charges.feeds.columns.answers import Answers
from charges.feeds.definitions import FEEDS
from charges.feeds.sources import Hints, Source
from margin_admin.tables.cells.numbers import COMMA, POINT

_PART = b"\n@@"


def source_of(data):
    """The first line is the name and any hints, as in `cash.csv;feed=deposits;only=status=Settled`."""
    line, _, content = data.partition(b"\n")
    name, *options = line.decode(errors="replace")[:255].split(";")
    said = dict(option.partition("=")[::2] for option in options)
    hints = Hints(
        feed=said["feed"] if said.get("feed") in FEEDS else None,
        decimal=said["decimal"] if said.get("decimal") in (POINT, COMMA) else None,
        fund=said.get("fund"),
        answers=Answers.typed(**{key: [said[key]] for key in ("ignore", "only", "column") if key in said}),
    )
    return Source(name, content, hints)


def joined(parts):
    return _PART.join(name + b"\n" + content for name, content in parts.items())


def parts_of(data):
    return dict(part.partition(b"\n")[::2] for part in data.split(_PART))


def zipped(parts, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name.decode(errors="replace")[:255] or "part"), part, compression)
    return content.getvalue()
