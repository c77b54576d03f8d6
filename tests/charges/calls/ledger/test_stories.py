"""Payments that never came, came late or went again, told through the REST API. Amounts are in millions."""

from decimal import Decimal

import pytest

from charges.calls.ledger import loading
from charges.calls.models import Balance, RecordedPayment
from margin_admin.clock import AsOf
from margin_admin.governance.models import Alert
from tests.charges.desk.house import DEALER, MON, TUE, VAR, WED, House, M, prices, var


@pytest.fixture
def house(desk):
    """ALDER-D holds $30m, and has been sent an intraday call for $8m."""
    house = House(desk)
    house.open(var=var(MON, VAR | {DEALER: 3 * M}))
    house.send(f"{TUE} 09:15", prices=prices(f"{TUE} 09:15", 92))
    desk.wait(10)
    assert house.owed() == 8
    return house


def pay(house, millions, reference):
    body = {"account": "ALDER-D", "amount": str(millions * M), "reference": reference}
    return house.feed.post("/api/v1/payments/", body).json()["id"]


def balance(house, as_of, millions, at=None):
    house.at(at or as_of)
    answer = house.post(house.feed, deposits=[{"as_of": as_of, "account": "ALDER-D", "amount": millions * M}])
    assert answer.status_code == 201, answer.content


def reverse(house, payment, **more):
    answer = house.analyst.post(f"/api/v1/payments/{payment}/reverse/", {"reason": "The bank says so."} | more)
    assert answer.status_code == 202, answer.content
    house.approve()


def held_and_owed(house):
    ledger = house.get("ledgers/ALDER-D/")
    assert Decimal(ledger["held"]) == sum(Decimal(entry["held_change"]) for entry in ledger["entries"])
    return Decimal(ledger["held"]) / M, house.owed()


def entries(house):
    return [entry["words"] for entry in house.get("ledgers/ALDER-D/")["entries"] if "ayment" in entry["words"]]


def test_one_wire_under_two_references_is_put_right_by_that_days_close(house):
    pay(house, 4, "03.03 WIRE 123")
    pay(house, 4, "WIRE 123")
    assert held_and_owed(house) == (38, 0)
    balance(house, TUE, 34, at=f"{TUE} 18:00")
    assert held_and_owed(house) == (34, 4)
    house.desk.tick()
    assert "WIRE 123" in Alert.objects.get(key__startswith="unshown").message

    balance(house, f"{WED} 08:00", 38)  # there were two after all
    assert held_and_owed(house) == (38, 0)
    assert not RecordedPayment.objects.filter(show_by__isnull=False).exists()


def test_a_reversed_wire_is_owed_again_though_a_balance_had_shown_it(house):
    wire = pay(house, 8, "Wire 1")
    balance(house, f"{TUE} 09:40", 38)
    reverse(house, wire)
    assert held_and_owed(house) == (30, 8)
    assert entries(house)[::2] == ["Payment Wire 1", "Reversal of payment Wire 1"]
    balance(house, f"{TUE} 10:30", 30)
    assert held_and_owed(house) == (30, 8)
    balance(house, f"{TUE} 10:45", 38)
    assert held_and_owed(house) == (38, 0)


def test_a_wire_that_is_reversed_after_the_ledger_has_remembered_it_is_owed_again(house):
    wire = pay(house, 8, "Wire 1")
    balance(house, f"{TUE} 09:40", 38)
    balance(house, "2026-03-12 09:00", 38)
    assert Balance.objects.get(pk="ALDER-D").memory["at"] > WED
    reverse(house, wire)
    assert held_and_owed(house) == (30, 8)


@pytest.fixture
def starts(monkeypatch):
    """The time from which each ledger is worked out. None is the account's first day."""
    found = []
    work_out = loading.work_out

    def noting(facts, start, remember_at):
        found.append(start.at)
        return work_out(facts, start, remember_at)

    monkeypatch.setattr(loading, "work_out", noting)
    return found


def test_an_old_call_a_new_reversal_and_the_page_need_no_start_from_the_first_day(house, starts):
    balance(house, f"{TUE} 09:40", 38)
    balance(house, f"{WED} 09:00", 1)
    assert held_and_owed(house) == (1, 10)
    balance(house, "2026-03-12 09:00", 1)
    starts.clear()
    balance(house, "2026-03-12 10:00", 1)
    wire = pay(house, 10, "Wire 1")
    assert held_and_owed(house) == (11, 0)
    reverse(house, wire)
    assert held_and_owed(house) == (1, 10)
    assert starts and all(starts)


def test_a_long_table_is_cut_short_on_the_page_and_still_adds_up(house):
    made_at = AsOf.parse(f"{TUE} 09:20").instant
    wires = [RecordedPayment(account_id="ALDER-D", amount=1, reference=f"W{n}", made_at=made_at) for n in range(60)]
    RecordedPayment.objects.bulk_create(wires)
    client = house.desk.browser(house.desk.analyst)
    url = "/admin/calls/ledger/?account=ALDER-D"
    (held,) = [block for block in client.get(url).context["blocks"] if getattr(block, "title", "") == "Held"]
    assert held.rows[-1] == ["12 more", 12]
    assert sum(row[-1] for row in held.rows) == held.total[-1] == 30 * M + 60
    assert client.get(f"{url}&all=1").content.count(b"not yet shown by a balance") == 60


def test_a_payment_recorded_by_mistake_is_left_out_but_stays_among_the_entries(house):
    wire = pay(house, 8, "Wire 1")
    balance(house, f"{TUE} 09:40", 38)
    reverse(house, wire, was_a_mistake=True)
    assert held_and_owed(house) == (38, 0)
    assert entries(house) == [
        "Payment Wire 1, of $8,000,000.00, recorded by mistake",
        "Reversal of payment Wire 1, as a mistake in the record",
    ]
