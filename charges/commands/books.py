"""A book read straight from its folder, for the commands that need no database."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from charges.feeds import _suspects
from charges.feeds._edition import under_edition
from charges.feeds._suspects.finding import grouped
from charges.feeds._unused import left_out
from charges.feeds.book import Book
from charges.feeds.checking import Checked, check
from charges.feeds.parts import Part, parts_of
from charges.feeds.snapshots import size_warnings
from charges.feeds.sources import Hints, Source, source_at, sources_at
from charges.runs.replay import PUBLISHED_CALENDARS, Replay
from margin_admin.clock import today
from margin_admin.console import warn
from margin_admin.errors import Fault, Refusal
from members.terms import GSD
from parameters.schedules.files import opening

_LARGE = 200_000  # rows


def hints_of(options: Namespace) -> Hints:
    return Hints(getattr(options, "feed", None), options.date, options.fund, options.decimal)


def replay_of(options: Namespace) -> Replay:
    with _Folder.read(options).judged() as replay:
        return replay


@dataclass(frozen=True)
class _Folder:
    checked: Checked

    @classmethod
    def read(cls, options: Namespace) -> "_Folder":
        with ThreadPoolExecutor(1) as aside:
            aside.submit(_load_what_every_run_needs)
            return cls(_checked(options))

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.checked.dated, self.checked.reference.accounts)

    @cached_property
    def replay(self) -> Replay:
        book = Book(self.checked.reference, self.parts)
        return Replay(book, self.checked.parameters or opening(), PUBLISHED_CALENDARS)

    @property
    def is_large(self) -> bool:
        return max((part.rows for part in self.parts), default=0) >= _LARGE

    def to_send(self) -> "_Folder":
        """With only what another process needs to run it."""
        return _Folder(replace(self.checked, changed={}, origins={}))

    @contextmanager
    def judged(self) -> Iterator[Replay]:
        """Its suspect values have been named by the end. Large snapshots are judged meanwhile, on another core."""
        book, timeline = self.replay.book, self.replay.timeline
        warn(*self.checked.notes, *size_warnings(self.parts, book))
        warn(*left_out(self.parts, book, timeline, PUBLISHED_CALENDARS))

        def judge() -> None:
            findings = _suspects.judge(book, timeline, _suspects.spans_of(self.parts))
            warn(*_suspects.warnings(grouped(findings, self.checked.origins)))

        with ThreadPoolExecutor(1) as aside:
            judging = aside.submit(judge)
            if not self.is_large:
                judging.result()  # small steps hold Python's lock, so the two would only take turns
            yield self.replay
            judging.result()


def _load_what_every_run_needs() -> None:
    """While Polars is reading, and Python has little to do."""
    opening()
    PUBLISHED_CALENDARS[GSD].is_business_day(today())


def _checked(options: Namespace) -> Checked:
    if not options.book.is_dir():
        raise Refusal(Fault("There is no such folder.", str(options.book), remedy="A book is a folder of feed files."))
    sources, notes = sources_at([options.book], hints_of(options))
    if options.parameters:
        notes += [f"{options.parameters} is used in place of the book's {s.name}." for s in sources if s.is_parameters]
        sources = [source for source in sources if not source.is_parameters] + [parameters_at(options.parameters)]
    sources, replaced = under_edition(sources, options.edition)
    checked = check(sources)
    return replace(checked, notes=[*notes, *replaced, *checked.notes])


def parameters_at(path: Path) -> Source:
    content = source_at(path, Hints()).content
    return Source(path.name if path.suffix.lower() == ".toml" else f"{path.name}.toml", content)
