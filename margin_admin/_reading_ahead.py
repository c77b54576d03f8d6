"""A book's largest file is read and parsed on another core, while Python is still importing the rest of the program."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from margin_admin.tables.grid import Grid

_SIZES = range(5 * 2**20, 2**30)  # bytes. A smaller file gains nothing, and a larger one is refused
_contents: dict[Path, Future[bytes]] = {}
_grids: dict[str, tuple[Future[bytes], "Future[list[Grid]]"]] = {}


def start(book: Path) -> None:
    with suppress(OSError, ValueError):  # the usual reading will say what is wrong
        size, path = max((path.stat().st_size, path) for path in book.glob("*.csv"))
        if size in _SIZES:
            aside = ThreadPoolExecutor(1)
            content = _contents[path] = aside.submit(path.read_bytes)
            # Here, since two threads must not both be importing Polars.
            from margin_admin.tables.grid import open_grids

            _grids[path.name] = content, aside.submit(lambda: open_grids(content.result(), path.name))
            aside.shutdown(wait=False)


def content_of(path: Path) -> bytes:
    return _contents.pop(path).result() if path in _contents else path.read_bytes()


def grids_of(content: bytes, file: str) -> "list[Grid] | None":
    """If they have been read ahead."""
    read, grids = _grids.pop(file, (None, None))
    return grids.result() if read and grids and read.result() is content else None
