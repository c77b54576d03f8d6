"""What the tests of payments do to ALDER-D, which the `called` desk has called for $2m at 09:15."""

from decimal import Decimal

from charges.calls.ledger.settling import settle
from charges.calls.payments import credits
from margin_admin.clock import AsOf, now
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal

M = 1_000_000


def report(desk, amount, reference="Wire 1", by=None, **more):
    body = {"account": "ALDER-D", "amount": str(amount), "reference": reference} | more
    return desk.api(by or desk.feed).post("/api/v1/payments/", body)


def listed(desk):
    return desk.api(desk.viewer).get("/api/v1/payments/").json()["results"]


def paid_in(desk):
    """What is held beyond the opening deposit, in millions."""
    return Decimal(desk.api(desk.viewer).get("/api/v1/ledgers/ALDER-D/").json()["held"]) / M - 10


def approve(desk):
    approvals.approve(desk.approver, Proposal.objects.get(status="pending"))


def reverse(desk, payment, **more):
    asked = desk.api(desk.analyst).post(f"/api/v1/payments/{payment}/reverse/", {"reason": "Recalled."} | more)
    assert asked.status_code == 202, asked.content
    approve(desk)


def moment(time):
    return AsOf.parse(f"2026-03-03 {time}").instant


def at_the_bank(desk, step, *arguments, since=None):
    with locked():
        done = step(desk.feed, *arguments)
        settle(desk.feed, ["ALDER-D"], since or now(), cash_moved=True)
    return done


def credit(desk, amount, time, reference="FED1"):
    booked = credits.Credit("ALDER-D", Decimal(amount), reference, moment(time))
    return at_the_bank(desk, credits.record_credits, [booked], since=booked.booked_at)[0]
