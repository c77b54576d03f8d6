"""The files of a delivery, and what their names say about them."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from charges.feeds.definitions import FEEDS
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal
from margin_admin.tables import limits
from margin_admin.tables.cells.dates import date_within

_TABLES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz")


@dataclass(frozen=True)
class Hints:
    """What the sender says, for files that do not say it themselves."""

    feed: str | None = None
    as_of: AsOf | None = None
    fund: str | None = None
    decimal: str | None = None
    edition: int | None = None  # for a parameters file, in place of any that it names


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes
    hints: Hints = field(default_factory=Hints)

    @property
    def is_parameters(self) -> bool:
        return self.name.lower().endswith(".toml")

    @property
    def feed(self) -> str | None:
        return self.hints.feed or feed_named(self.name)

    @property
    def as_of(self) -> AsOf | None:
        day = date_within(self.name)
        if self.hints.as_of or not day:
            return self.hints.as_of
        date = rf"(?:{day:%Y}[-_.]?{day:%m}[-_.]?{day:%d}|\d[-_. ]{day:%Y})"
        timed = re.search(rf"{date}[T_ -]([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:]?([0-5]\d))?(?!\d)", self.name)
        return AsOf.parse(f"{day} {timed[1]}:{timed[2]}:{timed[3] or '00'}") if timed else AsOf(day)


def feed_named(file: str) -> str | None:
    name = re.sub(r"[ -]", "_", file.lower())
    # "var" alone is too short to claim every name that begins with it.
    return next((feed for feed in FEEDS if name.startswith(feed) and not re.match("var[a-z]", name)), None)


def is_feed_file(file: str) -> bool:
    return bool(feed_named(file) and file.lower().endswith(_TABLES)) or file.lower() == "parameters.toml"


def ignored_note(file: str) -> list[str]:
    stem = re.split(r"[^a-z]", file.lower())[0]
    names = [*FEEDS, "parameters"]
    close = difflib.get_close_matches(stem, names, 1, 0.7) or [
        name for name in names if len(name) > 3 and name in file.lower()
    ]
    if close == ["yields"] and re.search("(?i)real|tips", file):
        close = ["real_yields"]
    if file.startswith((".", "~$")):
        return []
    if close:
        right = "parameters.toml" if close[0] == "parameters" else f"{close[0]}….csv"
        return [f"{file} was ignored. If it holds {close[0]}, name it {right}."]
    if re.search(r"(?i)holding|fedinvest|securityprice|closes|sofr|ishares|spdr|invesco|^ark", file):
        return [f"{file} was ignored. Import it by itself, or start its name with its feed's."]
    return []


def sources_at(paths: Iterable[Path], hints: Hints) -> tuple[list[Source], list[str]]:
    """A folder is a book, of which only the feeds are taken. A file named by itself is always read."""
    sources, notes = list[Source](), list[str]()
    for path in paths:
        try:
            if not path.is_dir():
                sources.append(source_at(path, hints))
                continue
            files = sorted(file for file in path.iterdir() if not file.is_dir())
            own = [
                source_at(file, Hints(None, hints.as_of, hints.fund, hints.decimal))
                for file in files
                if is_feed_file(file.name)
            ]
        except OSError as error:
            raise Refusal(Fault(f"It cannot be read: {error.strerror}.", str(error.filename or path))) from None
        ignored = [note for file in files if not is_feed_file(file.name) for note in ignored_note(file.name)]
        if not own:
            remedy = f"A file's name starts with its feed's, as in positions.csv. {' '.join(ignored)}"
            raise Refusal(Fault("The folder holds no feeds.", str(path), remedy=remedy))
        sources, notes = sources + own, notes + ignored
    return sources, notes


def source_at(path: Path, hints: Hints) -> Source:
    limits.within(path.name, path.stat().st_size, limits.BYTES, "bytes")
    return Source(path.name, path.read_bytes(), hints)
