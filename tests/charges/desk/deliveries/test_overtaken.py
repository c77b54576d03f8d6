"""Each way in prepares its delivery again if another is stored before it has the lock."""

import pytest

from charges.desk.deliveries import intake, storing
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.database.retry import TRIES, Overtaken
from margin_admin.governance.rehearsal.trial import is_rehearsing

PRICE = "as_of,security,price\n2026-03-03 09:15,NOTE,{}"
ANOTHER = PRICE.replace("NOTE", "BOND")  # a new price of NOTE itself would make the request lapse


def overtake(monkeypatch, step, times=1):
    """Does the step just after each of the next preparations. Returns the list of those that are made in earnest."""
    real = storing.ReadyToStore.of
    prepared = []

    def overtaken(examined):
        ready = real(examined)
        if is_rehearsing():
            return ready
        prepared.append(ready)
        if len(prepared) <= times:
            with monkeypatch.context() as patch:
                patch.setattr(storing.ReadyToStore, "of", real)
                step(len(prepared))
        return ready

    monkeypatch.setattr(storing.ReadyToStore, "of", overtaken)
    return prepared


def edit(desk):
    return intake.submit(desk.analyst, [Source("prices.csv", PRICE.format(97).encode())], "A slip.")


def test_an_overtaken_approval_is_decided_once(called, monkeypatch):
    delivery = edit(called)
    prepared = overtake(monkeypatch, lambda count: called.deliver(prices=ANOTHER.format(99)))
    approvals.approve(called.approver, delivery.proposal)
    delivery.refresh_from_db()
    assert (len(prepared), delivery.status, delivery.proposal.decisions.count()) == (2, "stored", 1)


def test_an_approval_that_is_always_overtaken_leaves_the_request_pending(called, monkeypatch):
    delivery = edit(called)
    overtake(monkeypatch, lambda count: called.deliver(prices=ANOTHER.format(99 + count / 100)), TRIES)
    with pytest.raises(Overtaken):
        approvals.approve(called.approver, delivery.proposal)
    delivery.refresh_from_db()
    assert (delivery.status, delivery.proposal.status, delivery.proposal.decisions.count()) == ("pending", "pending", 0)


def test_a_preview_that_is_confirmed_twice_at_once_is_stored_once(desk, monkeypatch):
    preview = intake.save_preview(desk.analyst, [Source("members.csv", b"member,name,kind\nZED,Sample Zed,direct")])
    overtake(monkeypatch, lambda count: intake.confirm(desk.analyst, Delivery.objects.get(pk=preview.pk), ""))
    with pytest.raises(Conflict, match="no longer a preview"):
        intake.confirm(desk.analyst, preview, "")


def test_an_overtaken_delivery_with_an_idempotency_key_is_stored_and_replayed(called, monkeypatch):
    prepared = overtake(monkeypatch, lambda count: called.deliver(prices=ANOTHER.format(99)))
    api = called.api(called.feed)
    body = {"feed": "prices", "rows": [{"as_of": "2026-03-03 09:15", "security": "NOTE", "price": 97}]}
    first, second = (api.post("/api/v1/deliveries/", body, format="json", HTTP_IDEMPOTENCY_KEY="a") for _ in range(2))
    assert (first.status_code, len(prepared)) == (201, 2)
    assert second.json() == first.json() and second["Idempotent-Replayed"] == "true"
