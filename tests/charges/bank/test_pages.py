"""What the staff read and choose on the bank's pages."""

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from charges.bank.models import BankEntry
from charges.bank.reconciliation.overview import Overview
from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.wire_references import MOVEMENT, reference_of
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import url_of
from margin_admin.pages.navigation import sidebar
from tests.charges.bank.reconciliation.witnessed import CASH, Witnessed, wire
from tests.charges.desk.house import TUE, WED, M
from tests.desk import text_of

PAGE = "/admin/reconciliation/"


@pytest.fixture
def house(desk):
    house = Witnessed(desk)
    house.open()
    return house


@pytest.fixture
def browser(desk):
    """Signs in afresh, since a session ends as the clock moves on."""
    return lambda: desk.browser(desk.analyst)


def unnamed(amount, at=f"{TUE} 10:00"):
    return wire(amount, at, "Margin", "Sample Dealer Birch")


def test_the_two_totals_are_whole_however_large(house):
    house.close(TUE, 3_000 * M + 25, amount=3_000 * M - CASH + 30 * M)
    assert "At the bank $3,000,000,025.00 Members' cash $3,000,000,000.00 Difference $25.00" in house.page()


def test_another_day_is_offered_only_once_there_is_one(house):
    house.close(TUE, CASH)
    assert "Another day" not in house.page()
    house.close(WED, CASH)
    assert "Another day" in house.page() and "Another day" in house.page(f"{PAGE}?day={TUE}")


def test_a_break_whose_acceptance_is_pending_leads_to_that_request(house, browser):
    house.close(TUE, CASH + 25)
    key = {"key": Overview.latest().breaks[0].key}
    browser().post(f"{PAGE}accept/", {"reason": "Interest."}, query_params=key)
    assert "Acceptance awaits approval" in house.page(user=house.desk.viewer)
    assert "/accept/" not in browser().get(PAGE).content.decode()
    assert browser().get(f"{PAGE}accept/", key).url == url_of(Proposal.objects.get(status="pending"))


@pytest.mark.parametrize(("rise", "status"), [(0, "pending"), (M, "lapsed")])
def test_a_request_to_accept_lapses_only_when_its_break_clears(house, browser, rise, status):
    house.close(TUE, CASH + M, entries=[wire(M)])
    browser().post(f"{PAGE}accept/", {"reason": "Ours."}, query_params={"key": Overview.latest().breaks[0].key})
    request = Proposal.objects.get(status="pending")
    house.close(WED, CASH + M, amount=30 * M + rise)
    request.refresh_from_db()
    assert request.status == status


@pytest.mark.parametrize(
    ("in_the_statement", "words"),
    [([], "1 unmatched entry, booked after"), ([unnamed(M)], "2 unmatched entries, 1 of them booked after")],
)
def test_entries_that_the_difference_leaves_out_are_said_to_be_later(house, in_the_statement, words):
    house.close(TUE, CASH + M * len(in_the_statement), entries=in_the_statement)
    assert "booked after" not in house.page()
    house.send(at=f"{WED} 09:00", bank=[unnamed(2 * M, f"{WED} 08:00")])
    assert words in house.page()


@pytest.mark.parametrize("choice", [{"account": "ALDER-D"}, {"status": "not_members"}])
def test_the_suggested_reason_serves_only_the_suggested_account(house, browser, choice):
    house.close(TUE, CASH + M, entries=[unnamed(M)])
    house.at(f"{WED} 08:00")
    address = url_of(BankEntry.objects.get(), "assign")
    reason = "BIRCH-S, of Sample Dealer Birch, is the likely account. The payer is “Sample Dealer Birch”."
    assert reason in browser().get(address).content.decode()
    suggested = {"status": "assigned", "account": "BIRCH-S", "reason": reason}
    assert "Give the one for your choice" in text_of(browser().post(address, suggested | choice))
    assert not Proposal.objects.filter(status="pending").exists()

    request = browser().post(address, suggested).url
    assert "Approval adds $1,000,000.00 to what is held for 1 account" in house.page(request)
    assert "BIRCH-S: awaits approval" in house.page()


def test_an_entry_and_its_payment_lead_to_each_other_and_agree(house, browser):
    house.send(at=f"{TUE} 10:05", bank=[wire(M)])
    entry = BankEntry.objects.get()
    assert url_of(entry) in browser().get(url_of(entry.payment)).content.decode()
    browser().post(url_of(entry.payment, "reverse"), {"reason": "Recalled."})
    house.approve()
    assert f"{entry.payment} Reversed" in house.page(url_of(entry))


def test_a_preview_gives_the_likely_account_and_says_why_a_credit_is_reversed(house, browser):
    house.send(at=f"{TUE} 10:05", bank=[wire(M)])
    house.at(f"{TUE} 12:00")
    rows = [
        "booked_at,bank_reference,amount,remittance,counterparty",
        f"{TUE} 11:00,R1,-{M},Return of {wire(M)['bank_reference']},",
        f"{TUE} 11:00,R2,5,Margin,Sample Dealer Birch",
    ]
    file = SimpleUploadedFile("bank.csv", "\n".join(rows).encode())
    preview = text_of(browser().post("/admin/feeds/delivery/upload/", {"uploads": file}, follow=True))
    assert "Likely BIRCH-S" in preview and f"The bank reversed it at {TUE} 11:00" in preview


def test_the_search_box_finds_a_wire_by_any_of_its_references(house, browser):
    def found(sought):
        return browser().get("/admin/search/", {"find": sought}).get("Location")

    house.at(f"{TUE} 10:05")
    house.balance(f"{TUE} 10:00", 31 * M)
    house.ask_for_cash(M)
    house.approve()
    house.balance(f"{TUE} 10:01", 19 * M, "BIRCH-S")
    house.send(bank=[wire(7)])
    house.feed.post("/api/v1/payments/", {"account": "ALDER-S", "amount": 9, "reference": "FW-9"})
    call, movement, entry = Call.objects.get(), Movement.objects.get(), BankEntry.objects.get()

    assert found(call.reference.lower()) == url_of(call)
    assert found(movement.reference) == url_of(movement)
    assert found(entry.bank_reference) == url_of(entry)
    assert found("fw-9") == url_of(RecordedPayment.objects.get(reference="FW-9"))
    assert not found(f"RF00{call.reference[4:]}")
    assert not found(reference_of(call.pk + 1000, MOVEMENT))


def test_the_sidebar_marks_reconciliation_on_the_list_of_entries(browser):
    groups = sidebar(browser().get("/admin/bank/bankentry/").wsgi_request)
    assert [item["title"] for group in groups for item in group["items"] if item["active"]] == ["Reconciliation"]


def test_the_ledger_says_why_a_credit_is_not_held(house):
    house.close(TUE, CASH + M, entries=[wire(M)])
    assert "since a later balance left it out −$1,000,000.00" in house.page("/admin/calls/ledger/?account=ALDER-D")
