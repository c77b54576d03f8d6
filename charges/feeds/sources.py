"""The files of a delivery, and what their names say about them."""

import datetime as dt
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from charges.feeds.bank.camt.packing import holds_camt
from charges.feeds.checks.stray_files import ANSWERS, PARAMETERS, SET_ASIDE, TABLES, stray_fault
from charges.feeds.columns.answers import Answers
from charges.feeds.definitions import BANK_FEEDS, CONTROLS, FEEDS
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal, refuse_if
from margin_admin.limits import sizes
from margin_admin.tables.cells.date_order import certain_date_in
from margin_admin.tables.cells.dates import date_within

Period = Sequence[str]  # a relationship's account, participant and start, as text; a blank start is ""


@dataclass(frozen=True)
class Hints:
    """What the sender says, for files that do not say it themselves."""

    feed: str | None = None
    as_of: AsOf | None = None
    fund: str | None = None
    decimal: str | None = None
    edition: int | None = None  # for a parameters file, in place of any that it names
    answers: Answers = field(default_factory=Answers)
    edited_periods: Sequence[Period] = ()  # stored relationships that its rows replace, even without overlapping them


@dataclass(frozen=True)
class Source:
    """One file of a delivery, as it came."""

    name: str
    content: bytes
    hints: Hints = field(default_factory=Hints)
    is_local: bool = field(default=False, compare=False)  # a command read it, so it has the limits to itself

    @property
    def is_parameters(self) -> bool:
        return names_parameters(self.name)

    @property
    def is_answers(self) -> bool:
        return self.name.lower().endswith(".toml") and not self.is_parameters

    @property
    def is_camt(self) -> bool:
        """Whether it is camt, or other XML that is said to be the bank's, which that reader refuses best."""
        return holds_camt(io.BytesIO(self.content), or_any_xml=self.feed in BANK_FEEDS)

    @property
    def feed(self) -> str | None:
        named = feed_named(self.name)
        # Controls always come beside the rows that they count, and a hint is about those.
        return named if named == CONTROLS.name else self.hints.feed or named

    @property
    def named_day(self) -> dt.date | None:
        """The day that the sender gave, or else one that the file's name gives beyond doubt."""
        return self.hints.as_of.day if self.hints.as_of else certain_date_in(self.name)

    @property
    def as_of(self) -> AsOf | None:
        """The time that the sender gave, or else the date and any time of day in the file's name."""
        if self.hints.as_of:
            return self.hints.as_of
        day = date_within(self.name)
        if not day:
            return None
        date = rf"(?:{day:%Y}[-_.]?{day:%m}[-_.]?{day:%d}|\d[-_. ]{day:%Y})"
        timed = re.search(rf"{date}[T_ -]([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:]?([0-5]\d))?(?!\d)", self.name)
        if not timed:
            return AsOf(day)
        try:
            return AsOf.parse(f"{day} {timed[1]}:{timed[2]}:{timed[3] or '00'}")
        except ValueError as error:
            raise Refusal(
                Fault(f"The time in its name cannot be read: {error}", self.name, remedy="Rename it.")
            ) from None


def names_parameters(file: str) -> bool:
    """Tells whether a file of a delivery holds parameters. Any TOML file does, but for answers about columns."""
    return file.lower().endswith(".toml") and not file.lower().startswith("columns")


def feed_named(file: str) -> str | None:
    """Returns the feed whose name starts this file's or sheet's, if any."""
    name = re.sub(r"[ -]", "_", file.lower())
    if re.match("(var|bank)[a-z]", name):  # each is too short to claim every name that begins with it
        return None
    return next((feed for feed in FEEDS if name.startswith(feed)), None)


def is_feed_file(file: str) -> bool:
    """Tells by its name whether a file in a folder is part of the book."""
    return bool(feed_named(file) and file.lower().endswith(TABLES)) or file.lower() in (PARAMETERS, ANSWERS)


def sources_at(paths: Iterable[Path], hints: Hints) -> tuple[list[Source], list[str]]:
    """Returns the files at these paths, and notes on those passed over. Of a folder, only the feeds are taken."""
    sources: list[Source] = []
    notes: list[str] = []
    for path in paths:
        try:
            if path.is_dir():
                sources += _sources_in_folder(path, hints, notes)
            else:
                sources.append(source_at(path, hints))
        except OSError as error:
            raise Refusal(Fault(f"It cannot be read: {error.strerror}.", str(error.filename or path))) from None
    return sources, notes


def _sources_in_folder(folder: Path, hints: Hints, notes: list[str]) -> list[Source]:
    """Returns the folder's feed files, and adds to `notes`. Each file's name says its feed, whatever the hints say."""
    hints = replace(hints, feed=None, edition=None)
    paths = sorted(folder.iterdir())
    files = [path for path in paths if not path.is_dir() and (is_feed_file(path.name) or _is_from_the_bank(path))]
    others = sorted(set(paths) - set(files))
    has_parameters = any(file.name.lower() == PARAMETERS for file in files)
    refuse_if(filter(None, (stray_fault(path, has_parameters) for path in others)))
    if not files:
        remedy = "A file's name starts with its feed's, as in positions.csv."
        raise Refusal(Fault("The folder holds no feeds.", str(folder), remedy=remedy))
    for path in others:
        if feed_named(path.name) or path.name.lower().startswith("parameters"):
            notes.append(f"{path.name} was ignored: it is neither a table nor {PARAMETERS}.")
    return [source_at(file, hints) for file in files]


def _is_from_the_bank(path: Path) -> bool:
    """Tells whether a file of a folder is camt, which keeps whatever name the bank gave it."""
    if path.name.startswith(SET_ASIDE) or not path.is_file():
        return False
    try:
        with path.open("rb") as stream:
            return holds_camt(stream)
    except OSError:
        return False  # nothing says that it is part of the book


def source_at(path: Path, hints: Hints) -> Source:
    """Reads one file from disk, and refuses one that is too large."""
    sizes.within(path.name, path.stat().st_size, sizes.DELIVERY.bytes, "bytes")
    return Source(path.name, path.read_bytes(), hints, is_local=True)
