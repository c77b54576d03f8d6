"""The kinds of request, the endpoints and the hooks for calls, cash and collateral."""

from charges.calls.api.calls import Calls
from charges.calls.api.collateral import Collateral, CollateralRequests
from charges.calls.api.lateness import Lateness
from charges.calls.api.ledgers import Ledgers
from charges.calls.api.movements import Movements
from charges.calls.api.payments import Payments
from charges.calls.api.waivers import Waivers
from charges.calls.cycle_waivers.requests import CycleWaiverRequest
from charges.calls.events import audiences
from charges.calls.events.calls import CallEvents
from charges.calls.events.movements import MovementEvents, RequestEvents
from charges.calls.events.payments import PaymentEvents
from charges.calls.events.waivers import WaiverEvents
from charges.calls.lifecycle import bounces, notification
from charges.calls.lifecycle.requests import StaffCall
from charges.calls.movements.requests import MOVEMENT_KINDS
from charges.calls.pages.ledger import account_tiles
from charges.calls.payments.requests import PaymentReport, PaymentReversal
from charges.calls.relief import requests
from charges.calls.review.proofs import judges_a_loss
from charges.feeds.store.records import accounts_moving
from charges.runs.pages.tiles import TILES
from margin_admin.api.router import add_endpoint
from margin_admin.api.trail import AMOUNTS, Amounts
from margin_admin.changes.writing import follow
from margin_admin.jobs.mail import outbox
from margin_admin.jobs.queue import TICK_STEPS

REQUESTS = (
    StaffCall,
    requests.ReliefRequest,
    requests.JointRelief,
    CycleWaiverRequest,
    requests.Extension,
    requests.JointExtension,
    requests.ExtensionOfAll,
    requests.Lowering,
    PaymentReport,
    PaymentReversal,
    *MOVEMENT_KINDS,
)

add_endpoint("calls", Calls)
add_endpoint("lateness", Lateness)
add_endpoint("waivers", Waivers)
add_endpoint("ledgers", Ledgers)
add_endpoint("payments", Payments)
add_endpoint("collateral", Collateral)
add_endpoint("collateral-requests", CollateralRequests)
add_endpoint("movements", Movements)

follow(RequestEvents())
follow(MovementEvents())
follow(PaymentEvents())
follow(WaiverEvents())
follow(CallEvents())

AMOUNTS.append(Amounts(["amount", "owed", "excess", "in_cash", "in_treasuries", "legs", "lines", "calls"]))
AMOUNTS.append(Amounts(["right", "seen"], judges_a_loss))

TICK_STEPS.append(audiences.announce_calls_now_seen)

accounts_moving.connect(audiences.announce_to_the_new_member)
outbox.about_to_send.connect(notification.hold_or_reword_letter)
outbox.accepted.connect(notification.note_letter_sent)
outbox.sent_again.connect(bounces.note_bounce)
TILES.append(account_tiles)
