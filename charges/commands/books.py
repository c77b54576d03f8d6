"""A book read straight from its folder, for the commands that need no database."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from charges.feeds import _suspects
from charges.feeds._edition import under_edition
from charges.feeds._suspects.finding import grouped
from charges.feeds._unused import left_out
from charges.feeds.book import Book
from charges.feeds.checking import Checked, check
from charges.feeds.parts import parts_of
from charges.feeds.snapshots import size_warnings
from charges.feeds.sources import Hints, Source, source_at, sources_at
from charges.runs.replay import PUBLISHED_CALENDARS, Replay
from margin_admin.console import warn
from margin_admin.errors import Fault, Refusal
from parameters.schedules.files import opening

_LARGE = 200_000  # rows


def hints_of(options: Namespace) -> Hints:
    return Hints(getattr(options, "feed", None), options.date, options.fund, options.decimal)


def replay_of(options: Namespace) -> Replay:
    with _judged(options) as replay:
        return replay


@contextmanager
def _judged(options: Namespace) -> Iterator[Replay]:
    """Its suspect values have been named by the end. Large snapshots are judged meanwhile, on another core."""
    with ThreadPoolExecutor(1) as aside:
        aside.submit(opening)
        checked = _checked(options)
        parts = parts_of(checked.dated, checked.reference.accounts)
        book = Book(checked.reference, parts)
        timeline = checked.parameters or opening()
        warn(*checked.notes, *size_warnings(parts, book))
        warn(*left_out(parts, book, timeline, PUBLISHED_CALENDARS))

        def judge() -> None:
            findings = _suspects.judge(book, timeline, _suspects.spans_of(parts))
            warn(*_suspects.warnings(grouped(findings, checked.origins)))

        judging = aside.submit(judge)
        if max((part.rows for part in parts), default=0) < _LARGE:
            judging.result()  # small steps hold Python's lock, so the two would only take turns
        yield Replay(book, timeline, PUBLISHED_CALENDARS)
        judging.result()


def _checked(options: Namespace) -> Checked:
    if not options.book.is_dir():
        raise Refusal(Fault("There is no such folder.", str(options.book), remedy="A book is a folder of feed files."))
    sources, notes = sources_at([options.book], hints_of(options))
    if options.parameters:
        notes += [f"{options.parameters} is used in place of the book's {s.name}." for s in sources if s.is_parameters]
        sources = [source for source in sources if not source.is_parameters] + [parameters_at(options.parameters)]
    sources, replaced = under_edition(sources, getattr(options, "edition", None))
    checked = check(sources)
    return replace(checked, notes=[*notes, *replaced, *checked.notes])


def parameters_at(path: Path) -> Source:
    content = source_at(path, Hints()).content
    return Source(path.name if path.suffix.lower() == ".toml" else f"{path.name}.toml", content)
