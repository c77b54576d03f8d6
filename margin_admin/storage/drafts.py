"""A private folder for work in progress. If its process is killed, the next one to work there removes it."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_PREFIX = ".margin-admin-partial-"
_IN_USE = "in-use"


@contextmanager
def folder_in(parent: Path) -> Iterator[Path]:
    """Yields a new folder, and removes it afterwards."""
    tidy(parent)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as name, (Path(name) / _IN_USE).open("w") as mark:
        _hold(mark)
        yield Path(name)


def tidy(parent: Path) -> None:
    """Removes the folders that killed processes have left."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # it is in use, or is someone else's
            with (folder / _IN_USE).open("a") as mark:
                _hold(mark)
            (folder / _IN_USE).unlink()  # which Windows refuses while another process has it open
            shutil.rmtree(folder)


def _hold(mark: IO[str]) -> None:
    """Locks the file until it is closed or the process ends. Raises OSError if it is already locked."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
