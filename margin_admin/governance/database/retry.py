"""Slow work is done before the lock is taken. If what it rested on has changed by then, it is done again.

Each writer is the same loop, of at most `TRIES` rounds: prepare, take the lock, check, write.
"""

from typing import Generic, TypeVar

from margin_admin.errors import Conflict

T_co = TypeVar("T_co", covariant=True)
TRIES = 8


class Overtaken(Conflict):
    def __init__(self, *problems: object) -> None:
        super().__init__("The data kept changing while this was being saved, so nothing was stored. Try again.")


class PreparedWrite(Generic[T_co]):
    """A change whose slow work is done. Call both methods within one hold of the lock."""

    def is_overtaken(self) -> bool:
        """Whether what the slow work rested on has changed, so that it must be prepared again."""
        return False

    def write(self) -> T_co:
        """Stores the change."""
        raise NotImplementedError
