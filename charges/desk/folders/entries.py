"""A file or folder in the inbox, as one look finds it, and the signs that it is not yet whole."""

import hashlib
import os
import re
import signal
import stat
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from charges.desk.folders.watching import readable
from charges.feeds.checks.stray_files import TABLES
from charges.feeds.sources import feed_named, names_parameters
from margin_admin.limits import sizes

PARAMETERS, UNNAMED = "parameters", ""  # what a file holds, if its name is no feed's
# What desktops, shells and syncing programs leave in any folder.
_LITTER = re.compile(
    r"thumbs\.db|ehthumbs\.db|desktop\.ini|icon\r|lost\+found|\$recycle\.bin|system volume information|__macosx|@eadir"
    r"|~\$.*|\._.*|\.~lock\..*|\.ds_store|\.localized|\.directory|\.trash.*|\.spotlight-v100|\.fseventsd|\.snapshots?"
    r"|\.dropbox.*|\.st(folder|ignore|versions).*|\.[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\.sync.*\.db.*"
    r"|\.git.*|\.keep|\.ssh|\.cache|\.profile|\.bash.*",
    re.IGNORECASE,
)
_TEMPORARY = re.compile(
    r"[.~].*|.*\.(filepart|part|partial|te?mp|crdownload|download|upload|uploading|inprogress|!sync)", re.IGNORECASE
)
_TEXT = (".csv", ".tsv", ".txt", ".tab")
_LINE_ENDS = (b"\n", b"\r", b"\n\0", b"\x1a")  # the third is UTF-16's, and the last ends a mainframe's file
_BLOCK = 1024  # programs copy in multiples of this


@dataclass(frozen=True)
class Entry:
    """A file or a folder. No link is followed in looking at it."""

    path: Path
    own: os.stat_result
    contents: dict[Path, os.stat_result]  # the file itself, or what the folder holds

    @classmethod
    def at(cls, path: Path) -> "Entry":
        own = path.lstat()
        if not stat.S_ISDIR(own.st_mode):
            return cls(path, own, {path: own})
        wanted = (each for each in path.iterdir() if each.is_symlink() or not _is_set_aside(each.name))
        return cls(path, own, {each: each.lstat() for each in sorted(islice(wanted, sizes.FILES + 1))})

    @property
    def name(self) -> str:
        return readable(self.path.name)

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.own.st_mode)

    @property
    def modified(self) -> int:
        return max((found.st_mtime_ns for found in self.contents.values()), default=0)

    @cached_property
    def feeds(self) -> set[str]:
        """What its names say that it holds, or will hold once they are no longer temporary."""
        names = [path.name.lstrip(".~_") for path in self.contents]
        return {PARAMETERS if names_parameters(name) else feed_named(name) or UNNAMED for name in names}

    @property
    def signature(self) -> str:
        """Changes with any write, even one that keeps the size and puts the modification time back."""
        return self._digest([found.st_ctime_ns for found in self.contents.values()])

    @property
    def lasting_signature(self) -> str:
        """The same, but for what a move changes."""
        return self._digest([])

    def _digest(self, more: list[int]) -> str:
        names = [path.name for path in self.contents if self.is_folder]
        states = [(found.st_size, found.st_mtime_ns) for found in self.contents.values()]
        return hashlib.sha256(ascii([names, states, more]).encode()).hexdigest()

    def temporary_name(self) -> str:
        """A name that its writer has yet to change, or blank."""
        if self.path.name.startswith("_"):
            return self.name
        return next(
            (readable(path.name) for path in (self.path, *self.contents) if _TEMPORARY.fullmatch(path.name)), ""
        )

    def open_file(self, closed: Path) -> str:
        """The name of a file that a program is known to be writing, or blank. `closed` is one that none is."""
        if _is_being_written(closed):  # a network's file system may say that of every file
            return ""
        return next((readable(path.name) for path in self._files() if _is_being_written(path)), "")

    def cut_short(self) -> str:
        """Says why it looks like a transfer that has stopped, or is blank."""
        if not self.contents:
            return "The folder is empty."
        for path, size in self._files().items():
            if self.is_folder and not _holds_rows(path.name):  # such as an empty file that says "done"
                continue
            if not size:
                return f"{readable(path.name)} is empty."
            if size % _BLOCK == 0 and _stops_within_a_line(path):
                return f"{readable(path.name)} stops within a line, after exactly {size // _BLOCK:,} KiB."
        return ""

    def may_go_on(self) -> bool:
        """Whether more is likely enough to come that it deserves a longer wait."""
        return self.is_folder or any(map(_stops_within_a_line, self._files()))

    def _files(self) -> dict[Path, int]:
        return {path: found.st_size for path, found in self.contents.items() if stat.S_ISREG(found.st_mode)}


def is_litter(name: str) -> bool:
    return bool(_LITTER.fullmatch(name))


def _holds_rows(name: str) -> bool:
    """Whether a folder's file is a feed's table, or may be the bank's."""
    name = name.lower()
    return name.endswith(".xml") or (name.endswith(TABLES) and bool(feed_named(name)))


def _is_set_aside(name: str) -> bool:
    return is_litter(name) or name.startswith("_")


def _open_plainly(path: Path | str, flags: int) -> int:
    """Neither follows a link nor waits on a pipe, should one have taken the file's place."""
    if sys.platform != "win32":
        flags |= os.O_NOFOLLOW | os.O_NONBLOCK
    return os.open(path, flags)


def _stops_within_a_line(path: Path) -> bool:
    if not path.name.lower().endswith(_TEXT):
        return False
    with suppress(OSError), open(path, "rb", opener=_open_plainly) as file:  # reading it will say what is wrong
        file.seek(-2, os.SEEK_END)
        return not file.read().endswith(_LINE_ENDS)
    return False


def _is_being_written(path: Path) -> bool:
    """Linux refuses a read lease on a file that is open for writing. It answers only the file's owner, or root."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), open(path, "rb", opener=_open_plainly) as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a writer who came now would send SIGIO, which kills
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return True
    return False
