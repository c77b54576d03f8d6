import csv
import io
import json
from decimal import Decimal

import pytest

from charges.bank.models import BankEntry
from charges.bank.reconciliation import days
from charges.bank.reconciliation.overview import Overview
from margin_admin.errors import Conflict
from margin_admin.governance.models import Alert, AuditEvent, Proposal
from tests.charges.bank.reconciliation.witnessed import CASH, Witnessed, wire
from tests.charges.desk.house import MON, TUE, WED, M
from tests.charges.feeds.bank.camt import camt, entry
from tests.desk import text_of

PAGE = "/admin/reconciliation/"


@pytest.fixture
def house(desk):
    house = Witnessed(desk)
    house.open()
    return house


def is_alerted():
    return Alert.objects.filter(key=days.SHORT_ALERT, level="failure", cleared_at=None).exists()


def test_a_desk_with_no_statement_is_told_how_to_start(house):
    assert house.get("reconciliation/")["status"] == "no_statement"
    assert "To start, upload the bank's statement" in house.page()
    assert "Reconciliation of" not in house.page("/admin/")


@pytest.mark.parametrize("balances_first", [True, False])
def test_a_wire_that_both_sides_show_is_reconciled_in_either_order(house, balances_first):
    house.at(f"{TUE} 19:00")
    steps = [lambda: house.balance(TUE, 32 * M), lambda: house.statement(TUE, CASH + 2 * M, wire(2 * M))]
    for step in steps if balances_first else reversed(steps):
        assert house.get("reconciliation/")["status"] != "reconciled"
        step()
    found = house.get("reconciliation/")
    assert (found["status"], found["at_bank"], found["difference"]) == ("reconciled", "264000000.00", "0.00")
    assert f"Reconciliation of {TUE} Reconciled" in house.page("/admin/")


def test_a_camt_statement_is_reconciled_with_cash_alone_as_of_its_close(house):
    house.at(f"{WED} 09:00")
    held = [("CASH", 10 * M), ("CASH", 22 * M), ("NOTE", 9 * M)]
    house.send(collateral=[{"as_of": TUE, "account": "ALDER-D", "security": s, "quantity": q} for s, q in held])
    house.balance(f"{TUE} 21:00", 25 * M, "BIRCH-S")
    house.balance(TUE, 20 * M, "BIRCH-S")
    house.camt(camt(entries=[entry(2 * M, "W1", remittance="ALDER-D")], opening=CASH, day=TUE))
    assert house.get("reconciliation/")["status"] == "reconciled"
    house.close(WED, CASH + 2 * M, "ALDER-S", 212 * M)
    assert house.breaks() == [("rise_not_at_bank", "BIRCH-S", -5 * M, 0)]


def test_a_wire_after_the_statement_closed_belongs_to_the_next_day(house):
    house.at(f"{TUE} 19:00")
    house.balance(TUE, 30 * M)
    house.statement(f"{TUE} 17:00", CASH, wire(M, f"{TUE} 18:00"))
    assert house.breaks() == []
    house.close(WED, CASH + M)
    assert house.breaks() == [("credit_not_shown", "ALDER-D", M, 1)]


def test_assigning_an_old_entry_clears_its_breaks_on_every_day_since(house):
    house.close(TUE, CASH + M, amount=31 * M, entries=[wire(M, remittance="")])
    house.close(WED, CASH + M, amount=31 * M)
    assert house.breaks() == [("rise_not_at_bank", "ALDER-D", -M, 1), ("unmatched", "", M, 1)]
    house.assign(BankEntry.objects.get(), "ALDER-D")
    assert house.breaks() == house.breaks(TUE) == []


def test_a_bank_that_holds_too_little_raises_an_alert_until_the_balance_is_corrected(house):
    house.close(TUE, CASH, amount=31 * M)
    assert is_alerted() and "The bank holds $1,000,000.00 less than the members' cash" in house.page()
    house.balance(TUE, 30 * M)
    assert not is_alerted() and house.breaks() == []
    recorded = AuditEvent.objects.filter(action="bank.day_reconciled").order_by("sequence")
    assert [json.loads(event.after)["breaks"] for event in recorded] == [1, 0]


def test_a_withdrawn_balance_takes_its_break_with_it(house):
    house.close(TUE, CASH)
    house.withdraw(house.balance(TUE, 21 * M, "BIRCH-S"))
    assert not is_alerted() and house.breaks() == []


def test_money_that_the_bank_never_saw_is_not_returned_until_its_break_is_accepted(house):
    house.close(TUE, CASH, amount=31 * M)
    asked = {"account": "ALDER-D", "legs": [{"security": "CASH", "quantity": -M}]}
    answer = house.analyst.post("/api/v1/collateral-requests/", asked)
    assert answer.status_code == 409 and "The bank never saw $1,000,000.00 of ALDER-D" in answer.text
    (found,) = Overview.latest().breaks
    browser = house.desk.browser(house.desk.analyst)
    browser.post(f"{PAGE}accept/", {"reason": "Moved from its other account."}, query_params={"key": found.key})
    house.approve()
    house.ask_for_cash(M)


def test_nothing_is_returned_while_a_recall_waits_for_its_original(house):
    house.at(f"{TUE} 10:10")
    house.balance(f"{TUE} 10:05", 32 * M)
    recall = wire(-M, f"{TUE} 11:00", remittance="Recall of W031000000, ALDER-D")
    house.send(at=f"{TUE} 11:05", bank=[recall])
    asked = {"account": "ALDER-D", "legs": [{"security": "CASH", "quantity": -M}]}
    answer = house.analyst.post("/api/v1/collateral-requests/", asked)
    assert answer.status_code == 409 and "The bank has taken back $1,000,000.00" in answer.text
    house.send(at=f"{TUE} 11:10", bank=[wire(M)])
    house.ask_for_cash(M)


def test_a_return_asked_for_before_the_statement_is_not_approved_after_it(house):
    house.statement(MON, CASH)
    house.at(f"{TUE} 11:00")
    house.desk.deliver(deposits=f"as_of,account,amount\n{TUE} 10:30,ALDER-D,{31 * M}\n")
    asked = house.ask_for_cash(M)
    house.close(TUE, CASH, amount=31 * M)
    seen = house.page(f"/admin/governance/proposal/{asked}/change/", house.desk.approver)
    assert "The bank holds $1,000,000.00 less" in seen and "ALDER-D's cash rose, and the bank never saw" in seen
    with pytest.raises(Conflict, match="The bank never saw"):
        house.approve()


def test_a_return_that_only_the_bank_has_paid_is_a_break_but_no_shortfall(house):
    house.close(TUE, CASH + M, amount=31 * M, entries=[wire(M)])
    house.ask_for_cash(M)
    house.approve()
    house.close(WED, CASH, amount=31 * M, entries=[wire(-M, f"{WED} 10:00")])
    assert house.breaks() == [("return_not_shown", "ALDER-D", -M, 0)] and not is_alerted()


def test_a_recorded_payment_is_a_break_until_the_bank_sees_it(house):
    house.at(f"{TUE} 10:00")
    paid = house.feed.post("/api/v1/payments/", {"account": "ALDER-D", "amount": str(M), "reference": "W-9"})
    assert paid.status_code == 201
    house.close(TUE, CASH)
    assert house.breaks() == [("payment_not_at_bank", "ALDER-D", -M, 0)]
    house.statement(TUE, CASH + M, wire(M))
    assert house.breaks() == [("credit_not_shown", "ALDER-D", M, 0)]


def test_a_statement_is_missed_once_its_business_day_is_over(house):
    house.close("2026-03-06", CASH)
    house.at("2026-03-09 23:00")
    assert house.breaks() == []
    house.at("2026-03-10 08:00")
    assert house.breaks() == [("no_statement", "", None, 1)]
    assert "No statement for 2026-03-09" in house.page()


def test_a_missing_day_clears_when_its_statement_comes_and_returns_if_that_is_withdrawn(house):
    house.statement(MON, CASH)
    house.close(WED, CASH + M, amount=31 * M, opening=CASH + M)
    missing = house.breaks()
    assert [cause for cause, *_ in missing] == ["missing_day", "unexplained", "rise_not_at_bank"]
    delivery = house.statement(TUE, CASH + M, wire(M), opening=CASH)
    assert house.breaks() == []
    house.withdraw(delivery)
    assert house.breaks() == missing
    assert house.analyst.get(f"/api/v1/reconciliation/?day={TUE}").status_code == 404


def test_a_new_statement_works_out_no_earlier_day(house, monkeypatch):
    house.statement(MON, CASH)
    house.close(TUE, CASH)
    worked_out = []
    reconcile = days.reconcile
    monkeypatch.setattr(days, "reconcile", lambda day, facts: worked_out.append(facts.day) or reconcile(day, facts))
    house.close(WED, CASH)
    assert set(map(str, worked_out)) == {WED}


def test_an_accepted_shortfall_needs_a_senior_approver_and_keeps_its_alert(house):
    house.close(TUE, CASH - 25)
    (found,) = Overview.latest().breaks
    browser = house.desk.browser(house.desk.analyst)
    for _ in range(2):
        browser.post(f"{PAGE}accept/", {"reason": "The bank's fee."}, query_params={"key": found.key})
    assert Proposal.objects.get(status="pending").needs_senior
    house.approve()
    house.close(WED, CASH - 25)
    found = house.get("reconciliation/")
    assert (found["status"], found["breaks"], is_alerted()) == ("short", [], True)
    assert [line["amount"] for line in found["bridge"]] == ["-25.00", "0.00"]


def test_the_page_opens_past_days_and_downloads_its_breaks(house):
    house.close(TUE, CASH + M, entries=[wire(M)])
    house.close(WED, CASH + M, amount=31 * M)
    assert "The bank credited ALDER-D, and no balance shows it" in house.page(f"{PAGE}?day={TUE}")
    assert "There is no statement for 2026-02-02" in house.page(f"{PAGE}?day=2026-02-02")
    assert "That is not a date" in house.page(f"{PAGE}?day=soon")
    assert "ALDER-D $30,000,000.00" in house.page(f"{PAGE}cash/?day={TUE}")
    browser = house.desk.browser(house.desk.viewer)
    (row,) = csv.DictReader(io.StringIO(browser.get(f"{PAGE}?day={TUE}&export=csv").content.decode("utf-8-sig")))
    assert (Decimal(row["Amount"]), row["Since"], row["Account"]) == (M, TUE, "ALDER-D")
    assert browser.get(f"{PAGE}?export=xlsx").content.startswith(b"PK")
    assert "Accept" not in text_of(browser.get(f"{PAGE}?day={TUE}"))
