"""Does studies' jobs until none is left. Prints when it started and ended, and each job's kind and seconds."""

import json
import os
import random
import time

import django

django.setup()

from margin_admin.jobs import leases, queue, worker  # noqa: E402
from margin_admin.jobs.models import Job  # noqa: E402

started, done = time.time(), []
jobs = leases.unfinished().filter(queue="studies")
with queue.without_workers():
    while jobs.exists():
        if not (ready := list(jobs.filter(status=Job.Status.QUEUED).order_by("id")[:2])):
            time.sleep(0.02)
            continue
        job, start = random.choice(ready), time.perf_counter()
        worker.work(job.pk)
        if Job.objects.get(pk=job.pk).holder.endswith(f" {os.getpid()}"):
            done.append((job.kind, time.perf_counter() - start))
print(json.dumps([started, time.time(), done]))
