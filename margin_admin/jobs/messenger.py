"""One thread in each process hands messages to the broker, so that a broker that hangs holds up nothing else.

A message may be lost. Its job is safe in the database, and the sweeper sends it again.
"""

import atexit
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from queue import Full, Queue

from margin_admin.logs import log

_MOST_WAITING = 10_000
_PAUSE = 2  # seconds after a failure in which messages are dropped, and not each left to time out
_WAIT_AT_EXIT = 5  # seconds


@dataclass(frozen=True)
class Message:
    task: str
    arguments: list[int]
    queue: str


class Messenger:
    """Publishes messages in the order given."""

    def __init__(self) -> None:
        self._waiting: Queue[Message | None] = Queue(_MOST_WAITING)
        self._thread = threading.Thread(target=self._publish_all, name="messenger", daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        """Returns at once."""
        with suppress(Full):
            self._waiting.put_nowait(message)

    def finish(self) -> None:
        """Gives the messages that are waiting a few seconds to go."""
        with suppress(Full):
            self._waiting.put_nowait(None)
        self._thread.join(_WAIT_AT_EXIT)

    def _publish_all(self) -> None:
        paused_until = 0.0
        while message := self._waiting.get():
            if time.monotonic() < paused_until:
                continue
            try:
                _publish(message)
            except Exception as error:
                paused_until = time.monotonic() + _PAUSE
                log.warning("the broker took no message", error=str(error))


@cache
def messenger() -> Messenger:
    """Returns this process's messenger, which starts with its first message."""
    started = Messenger()
    atexit.register(started.finish)
    return started


def _publish(message: Message) -> None:
    from margin_admin.celery import app

    app.send_task(message.task, message.arguments, queue=message.queue, ignore_result=True)
