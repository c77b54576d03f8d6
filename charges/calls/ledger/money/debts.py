"""What an account is required to hold, and what is owed on each of its intraday calls."""

import datetime as dt
from collections.abc import Collection, Iterator

from charges.calls.ledger.facts import Cycle, IntradayCall
from charges.calls.ledger.money.memory import Memory
from charges.calls.ledger.money.queue import Queue


class Debts:
    """The last cycle and the intraday calls. Its sums are running ones, since an account can have thousands."""

    def __init__(self, memory: Memory, calls: list[IntradayCall], cycle: Cycle | None) -> None:
        self._memory = memory
        self._calls = {call.key: call for call in calls}
        places = {call.key: place for place, call in enumerate(calls)}
        self._open = Queue[IntradayCall](lambda call: (call.as_of, places[call.key]))
        self.cycle = cycle
        self.paid: dict[str, int] = {}  # on each intraday call so far, by its key
        self.charged_since_the_cycle = 0
        self.coming = 0  # what is rightly owed on intraday calls
        remembered = memory.paid
        memory.paid = {}
        for call in calls:
            if call.key in remembered:
                self.take_call(call, remembered[call.key])

    @property
    def required(self) -> int:
        """Required now: the last cycle's requirement, plus intraday charges since."""
        requirement = self.cycle.requirement if self.cycle else 0
        return requirement + self.charged_since_the_cycle

    @property
    def has_an_open_call(self) -> bool:
        return self._open.first(self._is_open) is not None

    def open_calls(self) -> Iterator[IntradayCall]:
        """The open calls, oldest first. The caller either pays each in full or stops."""
        return self._open.each(self._is_open)

    def sent_before(self, moment: dt.datetime) -> list[IntradayCall]:
        """The calls so far that had been sent by then, oldest first."""
        calls = sorted((self._calls[key] for key in self.paid), key=lambda call: call.as_of)
        return [call for call in calls if call.sent_at and call.sent_at < moment]

    def owed_on(self, key: str) -> int:
        """What is left to pay on an intraday call. Nothing, for any other key."""
        if key not in self.paid:
            return 0
        return max(self._calls[key].amount - self.paid[key], 0)

    def raised_at(self, key: str) -> dt.datetime:
        return self._calls[key].at

    def rightly_paid(self, key: str, amount: int) -> int:
        """This much paid on a call, less any paid on a wrong figure, which is the member's to take back."""
        if key not in self.paid:
            return amount
        return min(amount, self.paid[key], self._calls[key].charged)

    def take_call(self, call: IntradayCall, paid: int = 0) -> None:
        self.paid[call.key] = self._memory.paid[call.key] = paid
        self.coming += self._coming_on(call.key)
        self._open.add(call)
        if not self.cycle or call.as_of > self.cycle.as_of:
            self.charged_since_the_cycle += call.charged

    def take_cycle(self, cycle: Cycle, in_doubt: Collection[str]) -> None:
        """Starts a new cycle. The memory lets go of the paid calls before it, but for those `in_doubt`."""
        if self.cycle:
            self._memory.taken_back.discard(self.cycle.key)
        self.cycle = cycle
        self.charged_since_the_cycle = 0
        for key in list(self._memory.paid):
            call = self._calls[key]
            if call.as_of > cycle.as_of:
                self.charged_since_the_cycle += call.charged
            elif call.as_of < cycle.as_of and not self.owed_on(key) and key not in in_doubt:
                del self._memory.paid[key]

    def add_to_paid(self, key: str, amount: int) -> None:
        """Pays an intraday call, or with a negative amount reopens it. A cycle's calls just follow the shortfall."""
        if key not in self.paid:
            return
        self.coming -= self._coming_on(key)
        self.paid[key] += amount
        self._memory.paid[key] = self.paid[key]
        self.coming += self._coming_on(key)
        if amount < 0:
            self._open.add(self._calls[key])
        elif not self.owed_on(key):
            self._memory.taken_back.discard(key)

    def _is_open(self, call: IntradayCall) -> bool:
        return self.owed_on(call.key) > 0

    def _coming_on(self, key: str) -> int:
        return max(self._calls[key].charged - self.paid[key], 0)
