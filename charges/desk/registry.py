"""The desk's jobs, scheduled steps, kinds of request, endpoints and hooks."""

from charges.calls.doubts.left_out import alert_left_out
from charges.calls.ledger.settling import settle_struck_balances, settled
from charges.calls.lifecycle.notification import note_untold, send_held_letters
from charges.calls.lifecycle.release import clear_overdue_alerts, note_overdue, send_reviewed
from charges.calls.movements.progress import alert_unshown_movements
from charges.calls.payments.unshown import alert_unshown_payments
from charges.calls.review.proofs import follow_proofs
from charges.desk import mending
from charges.desk.api.deliveries import Deliveries, Uploads
from charges.desk.api.layouts import Layouts
from charges.desk.api.suspects import Suspects
from charges.desk.deliveries import uploads
from charges.desk.deliveries.overtaken import rehearse_overtaken
from charges.desk.deliveries.requests import DeliveryRequest, Withdrawal
from charges.desk.folders import inbox, results
from charges.desk.folders.watching import INBOX, RESULTS
from charges.desk.layouts.requests import Forgetting, Remembering
from charges.desk.rehearsal import trying
from charges.desk.running import job
from charges.desk.running.reruns import mark_cycles
from charges.desk.running.run_alerts import resolve_ended_waits
from charges.desk.scheduler import start_checks, start_cycles
from charges.desk.suspects.requests import SuspectConfirmation
from charges.desk.suspects.reviewing import review_balances
from charges.runs.queueing import RUN
from margin_admin.api.router import add_endpoint
from margin_admin.governance.rehearsal.trial import OBSERVERS, Observer
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import TICK_STEPS, Work, register
from margin_admin.storage import damage
from parameters import versions

register(Work(RUN, Queue.LIVE, job.execute, job.give_up, on_retry=job.will_retry))
register(Work(uploads.UPLOAD, Queue.LIVE, uploads.process_upload, uploads.give_up))
# Each tick queues these afresh, so neither is retried. Results go beside webhooks, where no long study holds them up.
register(Work(INBOX.kind, Queue.LIVE, inbox.look, INBOX.give_up, tries=1))
register(Work(RESULTS.kind, Queue.WEBHOOKS, results.write, RESULTS.give_up, tries=1))

# A check goes before a cycle of the same minute, and cash is counted before anything is found overdue.
TICK_STEPS.extend(
    [
        settle_struck_balances,
        rehearse_overtaken,
        start_checks,
        start_cycles,
        send_reviewed,
        send_held_letters,
        note_untold,
        note_overdue,
        clear_overdue_alerts,
        resolve_ended_waits,
        alert_left_out,
        alert_unshown_payments,
        alert_unshown_movements,
        follow_proofs,
        damage.follow_damaged_files,
        INBOX.queue_a_look,
        RESULTS.queue_a_look,
    ]
)

REQUESTS = (DeliveryRequest, Withdrawal, SuspectConfirmation, Remembering, Forgetting)

add_endpoint("deliveries", Deliveries)
add_endpoint("layouts", Layouts)
add_endpoint("suspects", Suspects)
add_endpoint("uploads", Uploads)

OBSERVERS.append(Observer(trying.try_out, trying.ACTIONS))

damage.IN_DAILY_USE.append(mending.in_daily_use)

settled.connect(review_balances)
versions.changed.connect(mark_cycles)
