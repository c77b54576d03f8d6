"""Immutable files, named by their SHA-256, in Django's file storage."""

import errno
import hashlib
import io
import os
import tempfile
import threading
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cachetools import LRUCache
from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import FileSystemStorage, default_storage

from margin_admin.storage import scratch

if TYPE_CHECKING:
    import polars as pl

_CACHE_BYTES = 512 * 2**20
_SMALL_FRAME_BYTES = 2**17
_FRAME_OVERHEAD_BYTES = 2**13
_LARGE_BYTES = 2**20
MEND = "Send the file that it came from again, or run `margin-admin mend`."
tripped_over: set[str] = set()  # the damaged files that this process has met, and has yet to report
ON_FORGET: list[Callable[[], None]] = []  # caches of what was read from the frames


class StoreError(OSError):
    """The file store is full, unreachable, or does not hold what it should."""


class Damaged(StoreError):
    """One stored file is missing, cannot be read, or is not what was stored."""

    def __init__(self, digest: str, how: str = "has been changed") -> None:
        super().__init__(f"The stored file {path_of(digest)} {how}")
        self.digest = digest


class DurableStorage(FileSystemStorage):
    """A file is whole and on disk before it has its name, so a crash never leaves half of one."""

    def get_available_name(self, name: str, max_length: int | None = None) -> str:
        return name

    def _save(self, name: str, content: Any) -> str:
        path = Path(self.path(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".partial-")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content.read())
                file.flush()
                if not settings.DEMO:
                    os.fsync(file.fileno())
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
        if not settings.DEMO:
            sync_folder(path.parent)
            sync_folder(path.parent.parent)
        return name


def sync_folder(folder: Path) -> None:
    """Flushes a folder to disk, or a power cut could keep the row that names a file and lose the name."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


@contextmanager
def _storage_errors() -> Iterator[None]:
    try:
        yield
    except Damaged:
        raise
    except Exception as error:  # each backend has its own
        raise StoreError(f"The file store cannot be used: {getattr(error, 'strerror', None) or error}") from error


def digest_of(content: bytes) -> str:
    """Returns the SHA-256 that names this content."""
    return hashlib.sha256(content).hexdigest()


def path_of(digest: str) -> str:
    """Returns where a file is within the storage."""
    return f"{digest[:2]}/{digest}"


def put(content: bytes) -> str:
    """Stores content, unless it is already there, and returns its digest. That mends a damaged copy."""
    digest = digest_of(content)
    if layer := scratch.current():
        layer.files[digest] = content
        return digest
    with _storage_errors():
        if not _is_stored(path_of(digest)) or not _is_intact(digest):
            default_storage.save(path_of(digest), ContentFile(content))
    return digest


def _is_stored(path: str) -> bool:
    try:
        return default_storage.exists(path)
    except Exception as error:
        # Without the right to list a bucket, S3 answers 403 for what is not there. To write it again does no harm.
        if getattr(error, "response", {}).get("ResponseMetadata", {}).get("HTTPStatusCode") == 403:
            return False
        raise


def _is_intact(digest: str) -> bool:
    try:
        _read(digest)
    except Damaged:
        return False
    return True


def _read(digest: str) -> bytes:
    with _storage_errors(), _as_damage(digest), default_storage.open(path_of(digest)) as file:
        content: bytes = file.read()
    if digest_of(content) != digest:
        raise Damaged(digest)
    return content


@contextmanager
def _as_damage(digest: str) -> Iterator[None]:
    """Tells the loss of one file from a failure of the whole store."""
    try:
        yield
    except FileNotFoundError:
        raise Damaged(digest, "is missing") from None
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        raise Damaged(digest, "cannot be read from the disk") from None


def get(digest: str) -> bytes:
    """Returns a stored file, having checked it against its digest."""
    layer = scratch.current()
    if layer and digest in layer.files:
        return layer.files[digest]
    try:
        return _read(digest)
    except Damaged:
        tripped_over.add(digest)
        raise


def damage_in(digests: Iterable[str], *, quick: bool = False) -> list[Damaged]:
    """Returns what is wrong with each of these files. If `quick`, a large one need only be there."""
    found = []
    for digest in digests:
        try:
            if not (quick and _is_large(digest)):
                _read(digest)
        except Damaged as damage:
            found.append(damage)
    return found


def _is_large(digest: str) -> bool:
    with _storage_errors(), _as_damage(digest):
        return default_storage.size(path_of(digest)) > _LARGE_BYTES


def put_mark(name: str, content: bytes) -> None:
    """Stores a mark: the one kind of file that has a name of its own, and is replaced."""
    with _storage_errors():
        default_storage.save(name, ContentFile(content))


def get_mark(name: str) -> bytes:
    """Returns a mark, or nothing if there is none."""
    with _storage_errors():
        if not _is_stored(name):
            return b""
        with default_storage.open(name) as file:
            content: bytes = file.read()
    return content


def probe() -> None:
    """Writes and reads a small file, to show that the storage works."""
    _read(put(b"ready"))


def _size(frame: "pl.DataFrame") -> float:
    """Returns the bytes that a frame counts for in the cache. One that is too large for it takes all of it."""
    return min(frame.estimated_size() + 16 * frame.height * frame.width + _FRAME_OVERHEAD_BYTES, _CACHE_BYTES)


# Each check of the day reads the same history and positions. A digest names its content, so no entry goes stale.
_frames: "LRUCache[str, pl.DataFrame]" = LRUCache(_CACHE_BYTES, getsizeof=_size)
_frames_lock = threading.Lock()


def put_frame(frame: "pl.DataFrame") -> str:
    """Stores a frame as a Parquet file, and returns its digest."""
    frame = frame.rechunk()
    digest = put(_as_parquet(frame))
    if _size(frame) < _SMALL_FRAME_BYTES:  # the next run will probably read it
        _keep(digest, frame)
    return digest


def _as_parquet(frame: "pl.DataFrame") -> bytes:
    content = io.BytesIO()
    frame.write_parquet(content, compression="zstd", compression_level=1, statistics=False)
    return content.getvalue()


def mend_frame(frame: "pl.DataFrame", damaged: Container[str]) -> str:
    """Stores a frame only if it is one of these damaged files, and then returns its digest."""
    content = _as_parquet(frame.rechunk())
    return put(content) if digest_of(content) in damaged else ""


def put_frames(frames: "Mapping[str, pl.DataFrame]") -> dict[str, str]:
    """Stores each frame, and returns the digests under the same names."""
    return {name: put_frame(frame) for name, frame in frames.items()}


def get_frame(digest: str) -> "pl.DataFrame":
    """Returns a stored frame, from this process's cache if it is there."""
    import polars as pl

    with _frames_lock:
        if digest in _frames:
            return _frames[digest].clone()  # a frame's handle is not safe to share between threads
    frame = pl.read_parquet(get(digest)).rechunk()
    _keep(digest, frame)
    return frame


def _keep(digest: str, frame: "pl.DataFrame") -> None:
    with _frames_lock:
        _frames[digest] = frame.clone()


def clear_caches() -> None:
    """Empties the cache of frames, and all else that this process remembers of the files."""
    tripped_over.clear()
    with _frames_lock:
        _frames.clear()
    for clear in ON_FORGET:
        clear()
