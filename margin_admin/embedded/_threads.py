"""The web server's threads, each started only when all the others are busy.

Waitress would start them all and use them in turn, so that the first 32 requests each opened a database connection.
"""

from waitress.task import Task, ThreadedTaskDispatcher


class OnDemand(ThreadedTaskDispatcher):
    def __init__(self, most: int) -> None:
        super().__init__()
        self.most = most

    def add_task(self, task: Task) -> None:
        with self.lock:
            wanted = min(self.active_count + len(self.queue) + 1, self.most)
        if wanted > len(self.threads):
            self.set_thread_count(wanted)
        super().add_task(task)
