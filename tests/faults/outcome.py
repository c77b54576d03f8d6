"""What every fault must leave as it would have been."""

import os
import signal
from collections import Counter
from dataclasses import dataclass

from tests.books import amounts_in
from tests.operations.house import CLOSE, falling_market, minutes
from tests.outside import until

CHECKS = minutes(45)
CALLED = 3


_HOLD = """
import os, signal
from django.db import connection
from margin_admin.governance import audit
from margin_admin.governance.roles import COMMAND_LINE
with audit.locked():
    audit.record(COMMAND_LINE, "sample.written", User.objects.first())
    print("It holds the lock.", flush=True)
    {}
"""


def hold_the_lock(house, statement):
    """Gives a process that has written something, and is now at this statement."""
    holder = house.start("shell", "-c", _HOLD.format(statement))
    house.callback(holder.kill)
    until(lambda: "It holds the lock" in holder.log.read_text() or holder.poll() is not None)
    return holder


def market(folder, checks):
    return falling_market(folder, checks, CALLED, others=200, securities=100)


@dataclass
class Outcome:
    figures: dict
    calls: list

    @classmethod
    def of(cls, house):
        calls = house.rows("SELECT as_of, account_id, component, called FROM calls_call")
        return cls(amounts_in(house("export", "charges").stdout), sorted(calls))

    def up_to(self, check):
        figures = {key: amount for key, amount in self.figures.items() if key[0] <= check}
        return Outcome(figures, [call for call in self.calls if call[0][:16] <= check])


def assert_everyone_was_told(house):
    """Gives the number of emails that came twice, which is harmless only because each keeps its Message-ID."""
    notified = house.rows("SELECT id FROM calls_call WHERE notified_at IS NOT NULL")
    letters = house.rows("SELECT call_id FROM calls_letterline WHERE news = ''")
    assert Counter(letters) == Counter(notified)
    received = Counter(message["Message-ID"] for message in house.mail.received)
    assert set(received) == {identity for (identity,) in house.rows("SELECT message_id FROM jobs_email")}
    return received.total() - len(received)


class Trial:
    """A house that works through the book's checks, in order."""

    def __init__(self, house, undisturbed):
        self.house, self.undisturbed, self.done = house, undisturbed, []

    def ask(self, count=1):
        times = CHECKS[len(self.done) :][:count]
        assert len(times) == count, "The book has run out of checks."
        self.done += times
        self.house.check(*times)

    def settle(self):
        self.house.settle(1 + len(self.done))

    def freeze_a_run(self, chance):
        """At a random point of a random stage. Gives the process, the job and the stage."""
        stage, delay = chance.randint(1, 3), chance.uniform(0, 0.04)
        while True:
            last = self.house.rows("SELECT max(id) FROM jobs_job WHERE kind = 'run'")[0][0]
            self.ask()
            if caught := self.house.caught_running(stage, delay, after=last):
                return caught
            stage, delay = 1, delay / 2  # it had ended; on a fast machine, more misses would use up the book

    def thaw(self, pid):
        os.kill(pid, signal.SIGCONT)

    def assert_nothing_was_lost(self):
        self.settle()
        found = Outcome.of(self.house)
        assert found == self.undisturbed.up_to(max([CLOSE, *self.done]))
        assert len(found.calls) == CALLED * (1 + len(self.done))
        assert self.house.count("runs_run") == 1 + len(self.done)
        repeats = assert_everyone_was_told(self.house)
        assert "All is well" in self.house("verify").stdout
        return f"so far {1 + len(self.done)} runs, {len(found.calls)} calls, {repeats} emails repeated"
