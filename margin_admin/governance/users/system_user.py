"""The operating system's user behind a command, whom the audit trail names. It needs no Django."""

import getpass
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LONGEST = 48  # two names must fit in an event's actor
# The threads and children of `serve` do not inherit it, so what they do is not put down to whoever started it.
_current = ContextVar("system_user", default="")


@contextmanager
def named() -> Iterator[None]:
    """Puts the system user's name to the audit events that this thread writes meanwhile."""
    token = _current.set(_name())
    try:
        yield
    finally:
        _current.reset(token)


def current() -> str:
    """Returns the system user of the command that this thread is running, or blank if it runs none."""
    return _current.get()


def _name() -> str:
    """Anyone can set SUDO_USER, so it is added to the account's name and never replaces it."""
    account = _tidied(_account())
    caller = _tidied(os.environ.get("SUDO_USER", ""))
    if caller and caller != account:
        return f"{account}, by sudo from {caller}"
    return account


def _account() -> str:
    if sys.platform == "win32":
        return getpass.getuser()
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name  # getpass would believe $USER
    except KeyError:  # as in a container
        return f"uid {os.getuid()}"


def _tidied(name: str) -> str:
    return "".join(filter(str.isprintable, name))[:_LONGEST]
