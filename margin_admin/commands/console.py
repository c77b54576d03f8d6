"""What the commands print and write."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


def warn(*warnings: str) -> None:
    """Prints each warning to standard error."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def fail(*problems: str) -> None:
    """Prints each problem to standard error."""
    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)


@contextmanager
def stopping_tidily() -> Iterator[None]:
    """Takes SIGTERM as Ctrl-C meanwhile, so that a command that is stopped removes its drafts."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yields a function that advances a progress bar, which shows only on a terminal."""
    if total < 2 or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    """Writes files into a folder. Each is drafted first, so that a full disk leaves the old ones whole."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {folder / f".{name}.partial": folder / name for name in files}
    try:
        for draft, content in zip(drafts, files.values(), strict=True):
            draft.write_bytes(content)
        for draft, place in drafts.items():
            draft.replace(place)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
