"""The jobs that send webhooks, the steps that queue and watch them, and the request for one."""

from margin_admin.changes.keeping import STILL_NEEDED
from margin_admin.changes.writing import written
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import TICK_STEPS, Work, register
from margin_admin.webhooks import queueing, sending, standing, watching
from margin_admin.webhooks.requests import NewWebhook

register(Work(queueing.DISPATCH, Queue.WEBHOOKS, queueing.dispatch, queueing.give_up))
register(Work(queueing.TURN, Queue.WEBHOOKS, sending.take_turn, sending.give_up))

TICK_STEPS.extend([queueing.move_idle_cursors, queueing.queue_all, watching.update_alerts])

REQUESTS = (NewWebhook,)

written.connect(queueing.note_changes)
STILL_NEEDED.append(standing.oldest_owed)
