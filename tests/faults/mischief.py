"""Faults to draw at random. Each is over, or is the product's to get over, by the time that it returns."""

import os
import signal
import time
from contextlib import suppress

from celery import Celery

from margin_admin.jobs.queue import WORK
from tests.faults.outcome import hold_the_lock


class Mischief:
    # In every thousand. Those from which it takes seconds to recover are the rarer.
    WEIGHTS = {
        "end_a_connection": 230,
        "freeze_a_process": 200,
        "repeat_a_message": 130,
        "empty_the_broker": 100,
        "refuse_mail": 90,
        "cut_every_connection": 60,
        "stop_the_mail_server": 60,
        "lose_the_file_store": 50,
        "kill_a_workers_child": 40,
        "kill_a_service": 15,
        "kill_the_broker": 8,
        "crash_the_database": 6,
        "migrate": 5,
        "freeze_a_holder_of_the_lock": 4,
        "drop_packets": 2,
    }

    def __init__(self, house, postgresql, chance):
        self.house, self.postgresql, self.chance = house, postgresql, chance
        self.sender = Celery(broker=house.env["CELERY_BROKER_URL"], set_as_current=False, fixups=[])

    def draw(self, count):
        every = [name for name, weight in self.WEIGHTS.items() for _ in range(weight)]
        return self.chance.sample(every * -(-count // len(every)), count)

    def _a_moment(self):
        time.sleep(self.chance.uniform(0.02, 0.4))

    def _a_child(self):
        """The one that has a job, if any has."""
        holders = self.house.rows("SELECT holder FROM jobs_job WHERE status = 'running'")
        busy = {int(holder.rpartition(" ")[2]) for (holder,) in holders}
        own = [pid for name in ("live", "live-2") for pid in self.house.containers[name].pids[1:]]
        return _one(self.chance, [pid for pid in own if pid in busy] or own)

    def end_a_connection(self):
        ours = "datname = current_database() AND usename <> current_user"
        self.house.rows(
            f"SELECT pg_terminate_backend(pid) FROM (SELECT pid FROM pg_stat_activity WHERE {ours}"
            " ORDER BY state = 'idle', state_change DESC LIMIT 1) AS busiest"
        )

    def freeze_a_process(self):
        if pid := self._a_child():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGSTOP)
                self._a_moment()
                os.kill(pid, signal.SIGCONT)

    def repeat_a_message(self):
        for job, queue in self.house.rows("SELECT id, queue FROM jobs_job ORDER BY id DESC LIMIT 2"):
            with suppress(Exception):  # our own connection may be from before the broker was killed
                self.sender.send_task(WORK, [job], queue=queue)

    def empty_the_broker(self):
        self.house.redis.client.flushall()

    def refuse_mail(self):
        verdicts = [self.chance.choice(["451 4.7.1 Too many messages", "421 4.3.2 Going down"])]
        self.house.mail.verdict = lambda: verdicts.pop() if verdicts else "250 OK"

    def cut_every_connection(self):
        self.house.relay.cut()

    def stop_the_mail_server(self):
        self.house.mail.stop()
        self._a_moment()
        self.house.mail.start()

    def lose_the_file_store(self):
        """It is a link, so that no write can slip in while it is swapped."""
        self._point_the_files_at(os.devnull)
        self._a_moment()
        self._point_the_files_at(self.house.home / "disk")

    def _point_the_files_at(self, target):
        (link := self.house.home / "link").symlink_to(target)
        link.replace(self.house.home / "files")

    def kill_a_workers_child(self):
        if pid := self._a_child():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def kill_a_service(self):
        self.house.containers[self.chance.choice(sorted(self.house.containers))].kill()

    def kill_the_broker(self):
        self.house.redis.stop()
        self._a_moment()
        self.house.redis.start()

    def crash_the_database(self):
        self.postgresql.stop()
        self.postgresql.start()

    def migrate(self):
        self.house.migrate()

    def freeze_a_holder_of_the_lock(self):
        hold_the_lock(self.house, "os.kill(os.getpid(), signal.SIGSTOP)")

    def drop_packets(self):
        self.house.relay.fall_silent()


def _one(chance, choices):
    """Draws once even from nothing, so that a seed's later draws do not depend on what is running."""
    share = chance.random()
    return choices[int(share * len(choices))] if choices else None
