"""The one write lock: how long it may be held or waited for, and by how many."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from django.conf import settings
from django.db import OperationalError, connection, transaction

from margin_admin.governance.database.checkpoints import checkpoint_if_due
from margin_admin.logs import log
from margin_admin.upgrades import state

_NAME = "margin-admin has held the lock since "
# Each setting ends with the transaction, so that a connection pooler can hand the connection on.
_LIMITS = "SELECT set_config('lock_timeout', %s, true), set_config('idle_in_transaction_session_timeout', %s, true)"
# The trigger that keeps older releases out reads this.
KNOWN_MIGRATIONS = "margin_admin.known_migrations"
_DECLARE = f"set_config('{KNOWN_MIGRATIONS}', %s, true)"
TAKE = "SELECT 1 FROM governance_audithead FOR UPDATE"
_NAME_THE_HOLDER = (
    f"SELECT set_config('application_name', '{_NAME}' || extract(epoch FROM clock_timestamp())::bigint, true)"
)
_AGE = f"extract(epoch FROM clock_timestamp()) - substr(application_name, {len(_NAME) + 1})::bigint"
_HOLDERS = f"FROM pg_stat_activity WHERE datname = current_database() AND application_name LIKE '{_NAME}%%'"

Step = TypeVar("Step", bound=Callable[[], None])

_here = threading.local()
_queue = threading.Condition()
_waiting = 0
_moved_at = 0.0
_LOCK_NOT_AVAILABLE = "55P03"  # PostgreSQL's code
_PATIENCE = 5.0  # seconds, with a full queue that is not moving


class Busy(OperationalError):
    """The lock could not be had. Nothing was changed."""

    def __init__(self) -> None:
        super().__init__("Another change is taking too long, so this one was not made")


def is_held_here() -> bool:
    """Whether this thread holds the write lock."""
    return getattr(_here, "holds", False)


@contextmanager
def held() -> Iterator[None]:
    """Opens a transaction that holds the write lock, or raises Busy if the wait is too long."""
    if is_held_here():
        waiting = len(_here.afterwards)
        try:
            with transaction.atomic():
                yield
        except BaseException:
            del _here.afterwards[waiting:]
            raise
        return
    steps: list[Callable[[], None]] = []
    _here.afterwards = steps
    _here.last_steps = {}
    with outermost():
        yield
        while _here.last_steps:
            _here.last_steps.popitem()[1]()
    checkpoint_if_due()
    for step in steps:
        step()


@contextmanager
def held_throughout() -> Iterator[None]:
    """Holds the lock for an upgrade, which takes as long as it needs, and may start on an empty database."""
    steps: list[Callable[[], None]] = []
    _here.afterwards = steps
    _here.last_steps = None
    with transaction.atomic():
        if connection.vendor == "postgresql":
            connection.cursor().execute(f"SELECT {_DECLARE}", [str(len(state.known()))])
            if not state.is_empty():
                connection.cursor().execute(TAKE)
        _here.holds = True
        try:
            yield
        finally:
            _here.holds = False
    checkpoint_if_due()
    for step in steps:
        step()


@contextmanager
def impatient(seconds: float) -> Iterator[None]:
    """Makes this thread wait only so long for the lock meanwhile, for a write that is only the record of a read."""
    _here.gives_up_at = time.monotonic() + seconds
    try:
        yield
    finally:
        del _here.gives_up_at
        _set_sqlite_wait(connection.settings_dict["OPTIONS"].get("timeout", 5))


def _gives_up_at() -> float:
    return getattr(_here, "gives_up_at", math.inf)


def _wait_left(usual: float) -> float:
    """Returns for how many more seconds this thread will wait. Never 0, which to PostgreSQL means for ever."""
    return min(usual, max(_gives_up_at() - time.monotonic(), 0.001))


def _set_sqlite_wait(seconds: float) -> None:
    if connection.vendor == "sqlite":
        connection.ensure_connection()
        connection.connection.execute(f"PRAGMA busy_timeout = {int(seconds * 1000)}")


def afterwards(step: Callable[[], None]) -> None:
    """Does something slow once this thread has let go of the lock, unless the write that asks for it is rolled back."""
    _here.afterwards.append(step)


def last_step(kind: Callable[[], Step]) -> Step | None:
    """Returns the one step of this kind that is taken just before the transaction commits. None in an upgrade."""
    if not is_held_here():
        raise RuntimeError("The write lock is not held.")
    if _here.last_steps is None:
        return None
    if kind not in _here.last_steps:
        _here.last_steps[kind] = kind()
    step: Step = _here.last_steps[kind]
    return step


class _Undo(Exception):
    """Rolls a transaction back."""


@contextmanager
def undone() -> Iterator[None]:
    """Holds the lock as `held` does, and then rolls back, so that nothing waiting for the commit happens either."""
    with suppress(_Undo), held():
        yield
        raise _Undo


@contextmanager
def outermost() -> Iterator[None]:
    """Waits for the lock, and holds it. All but the benchmark of its holds use `held`."""
    taken = False
    _join_the_queue()
    try:
        if hasattr(_here, "gives_up_at"):
            _set_sqlite_wait(_wait_left(math.inf))
        with transaction.atomic():  # on SQLite, the transaction is the lock
            if connection.vendor == "postgresql":
                _take()
            _leave_the_queue()
            taken = True
            _here.holds = True
            try:
                yield
            finally:
                _here.holds = False  # before what runs on commit
    except OperationalError as error:
        if taken or not _timed_out(error):
            raise
        if not connection.in_atomic_block:
            evict()
        raise Busy from error
    finally:
        if not taken:
            _leave_the_queue()


def _take() -> None:
    """Takes the lock on PostgreSQL, which ends a holder that is idle for LOCK_SECONDS. A waiter outlasts any holder."""
    limits = [f"{int(seconds * 1000)}ms" for seconds in (_wait_left(_longest_hold() + 2), settings.LOCK_SECONDS)]
    with connection.cursor() as cursor:
        cursor.execute(f"{_LIMITS}, {_DECLARE}", [*limits, str(len(state.known()))])
        cursor.execute(TAKE)
        cursor.execute(_NAME_THE_HOLDER)


def _longest_hold() -> float:
    return float(2 * settings.LOCK_SECONDS)


def _timed_out(error: OperationalError) -> bool:
    return getattr(error.__cause__, "sqlstate", "") == _LOCK_NOT_AVAILABLE or "database is locked" in str(error)


def _join_the_queue() -> None:
    """Counts this thread among the waiters, or raises Busy. Writes may not take every thread, or reads would wait."""
    global _waiting, _moved_at
    with _queue:
        while _waiting >= settings.WAITING_WRITES:
            left = min(_moved_at + _PATIENCE, _gives_up_at()) - time.monotonic()
            if left <= 0:
                raise Busy
            _queue.wait(left)
        if not _waiting:
            _moved_at = time.monotonic()
        _waiting += 1


def _leave_the_queue() -> None:
    global _waiting, _moved_at
    with _queue:
        _waiting -= 1
        _moved_at = time.monotonic()
        _queue.notify()


def age() -> float | None:
    """Returns for how many seconds the lock has been held, or None on SQLite, which cannot say."""
    if connection.vendor != "postgresql":
        return None
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT greatest(max({_AGE}), 0) {_HOLDERS}", [])
        return float(cursor.fetchone()[0])


def evict() -> None:
    """Ends a holder that is stuck in a statement or a loop. PostgreSQL itself ends only an idle one."""
    if connection.vendor != "postgresql":
        return
    is_too_old = f"CASE WHEN application_name LIKE '{_NAME}%%' THEN {_AGE} > %s END"
    with connection.cursor() as cursor:
        cursor.execute(
            f"SELECT pg_terminate_backend(pid) {_HOLDERS} AND usename = current_user AND {is_too_old}",
            [_longest_hold()],
        )
        if cursor.fetchall():
            log.error("the holder of the write lock was thrown out")
