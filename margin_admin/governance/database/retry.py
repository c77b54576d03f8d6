"""Slow work is done before the lock is taken. If what it rested on has changed by then, it is done again."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from margin_admin.errors import Conflict

T = TypeVar("T")
_TRIES = 8


class Overtaken(Conflict):
    def __init__(self, *problems: object) -> None:
        super().__init__("The data kept changing while this was being saved, so nothing was stored. Try again.")


def again(work_out_and_write: Callable[[], T]) -> T:
    for _ in range(_TRIES - 1):
        with suppress(Overtaken):
            return work_out_and_write()
    return work_out_and_write()
