"""Monday's close has ACME at 100, where 80 is right. The waiver is of the requirement that is due on Tuesday."""

import datetime as dt
from decimal import Decimal

import pytest

from charges.calls.cycle_waivers import service
from charges.calls.models import Proof
from margin_admin.errors import Refusal
from margin_admin.governance import approvals
from parameters import changes
from tests.charges.calls.cycle_waivers.morning import PREMIUM, close, open_wild_morning


@pytest.fixture
def wild(desk):
    open_wild_morning(desk)
    return desk


def approve(desk, proposal):
    for user in (desk.approver, desk.senior)[: 1 + proposal.needs_senior]:
        approvals.approve(user, proposal)
    desk.work()


def waive(desk, reason="price_error", should_be=80, **terms):
    said = {"security": "ACME", "should_be": Decimal(should_be)}
    relief = service.request_waiver(desk.analyst, "NSCC", PREMIUM, 0.8, reason, "An error.", **said, **terms)
    approve(desk, relief.proposal)
    return relief


def run_close(desk, day, price=100):
    desk.at(f"{day} 18:00")
    desk.deliver(**close(day) | {"prices": f"as_of,security,price\n{day},ACME,{price}"})
    desk.run()
    desk.tick()
    return Proof.objects.get().verdict


def test_it_ends_with_the_first_cycle_that_it_does_not_cover(wild):
    waive(wild, until=dt.date(2026, 3, 4))
    assert run_close(wild, "2026-03-03") == "not_yet"
    assert run_close(wild, "2026-03-04", 81) == "put_right"


def test_one_that_is_ended_early_is_judged_early(wild):
    relief = waive(wild, until=dt.date(2026, 3, 20))
    relief.terms.refresh_from_db()
    approve(wild, changes.propose_closing(wild.analyst, relief.terms.version, "Enough.", dt.date(2026, 3, 3)))
    assert run_close(wild, "2026-03-03") == "not_put_right"
    assert run_close(wild, "2026-03-04", 80) == "not_put_right"


def test_a_right_quantity_is_one_accounts(wild):
    with pytest.raises(Refusal, match="Several of these portfolios hold it"):
        waive(wild, "trade_error", 100)
    waive(wild, "trade_error", 100, accounts=["BIRCH-N"])
    assert run_close(wild, "2026-03-03") == "not_put_right"
    assert Proof.objects.values_list("account", "wrong", "right", "seen").get() == ("BIRCH-N", 1000, 100, 1000)
