"""Sending 429s slowly when there are many, so that clients which ask again at once cannot keep the process busy.

However cheap a refusal is, such clients would fill all the time that there is. One that is held back takes no thread.
"""

import threading
import time

from waitress.channel import HTTPChannel
from waitress.task import WSGITask

A_SECOND = 20  # refusals. As many again may go at once, so a client that is refused now and then never waits
LONGEST_HOLD = 10  # seconds. So held refusals take at most 200 of the server's 500 connections


class Pace:
    """Gives each refusal its turn."""

    def __init__(self) -> None:
        self._last_turn = float("-inf")
        self._lock = threading.Lock()

    def turn(self, now: float) -> float:
        """Returns when a refusal that is ready now may be sent."""
        with self._lock:
            turn = max(self._last_turn + 1 / A_SECOND, now - 1)
            if turn > now + LONGEST_HOLD:
                return now
            self._last_turn = turn
            return max(turn, now)


_pace = Pace()


class _Task(WSGITask):
    def build_response_header(self) -> bytes:
        if self.status.startswith("429"):
            self.channel.held_until = _pace.turn(time.monotonic())
        header: bytes = super().build_response_header()
        return header


class PacedChannel(HTTPChannel):
    """A connection that keeps a refusal in its buffer until its turn. Waitress looks at least once a second."""

    task_class = _Task
    held_until = 0.0

    def writable(self) -> bool:
        return not self._is_held() and bool(super().writable())

    def send(self, data: bytes, do_close: bool = True) -> int:
        if self._is_held():
            return 0  # as when the socket is full
        sent: int = super().send(data, do_close)
        return sent

    def _is_held(self) -> bool:
        return time.monotonic() < self.held_until
