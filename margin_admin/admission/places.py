"""Places among a web process's threads. Each process keeps its own, since the threads are its own too."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from margin_admin.admission.refusal import TooMany

LONGEST_WAIT = 2.0  # seconds
_RETRY_AFTER = 2


@dataclass(frozen=True)
class Most:
    """A bound on requests at once: for one caller, and for all together."""

    each: int
    together: int


@dataclass(eq=False)
class _Visit:
    caller: str
    is_running: bool = False


class Places:
    """Lets a few requests of one kind run, and a few more wait their turn. Any others are refused at once.

    Few run, because a process's threads share one core. Those that wait use none of it, but do hold a thread.
    """

    def __init__(self, kind: str, running: Most, present: Most) -> None:
        self.kind = kind
        self.running = running
        self.present = present
        self._visits: list[_Visit] = []  # in order of arrival
        self._change = threading.Condition()

    @contextmanager
    def taken(self, caller: str) -> Iterator[None]:
        """Holds a place for one of this caller's requests, once it is its turn, or raises TooMany."""
        visit = self._join(caller)
        try:
            self._await_turn(visit)
            yield
        finally:
            with self._change:
                self._visits.remove(visit)
                self._change.notify_all()

    def _join(self, caller: str) -> _Visit:
        with self._change:
            own = sum(visit.caller == caller for visit in self._visits)
            if own >= self.present.each or len(self._visits) >= self.present.together:
                raise self._refusal()
            visit = _Visit(caller)
            self._visits.append(visit)
            return visit

    def _await_turn(self, visit: _Visit) -> None:
        with self._change:
            if not self._change.wait_for(lambda: self._next_to_run() is visit, LONGEST_WAIT):
                raise self._refusal()
            visit.is_running = True
            self._change.notify_all()

    def _next_to_run(self) -> _Visit | None:
        running = [visit.caller for visit in self._visits if visit.is_running]
        if len(running) >= self.running.together:
            return None
        for visit in self._visits:
            if not visit.is_running and running.count(visit.caller) < self.running.each:
                return visit
        return None

    def _refusal(self) -> TooMany:
        return TooMany(f"Too many {self.kind} are under way at once.", _RETRY_AFTER)
