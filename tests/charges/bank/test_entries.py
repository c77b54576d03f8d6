"""The bank's files, told through the API. ALDER-D holds $10m and is called for $20m."""

import pytest

from charges.bank import verifying
from charges.bank.models import BankEntry, BankStatement
from charges.calls import corrections
from charges.calls.models import RecordedPayment
from charges.feeds.models import Delivery
from margin_admin.governance.models import Alert, Proposal
from margin_admin.governance.rehearsal import service as rehearsals
from tests.charges.bank.house import Bank, row
from tests.charges.desk.house import TUE, M
from tests.charges.feeds.bank.camt import entry, part

pytestmark = pytest.mark.slow
UETR = "7a562c67-ca16-48ba-b074-65581be6f001"


def bank_account(number):
    return [{"account": "ALDER-D", "member": "ALDER", "division": "GSD", "type": "dealer", "bank_account": number}]


def test_a_credit_that_quotes_a_call_pays_it_and_replaces_the_recorded_payment(bank):
    bank.feed.post(f"/api/v1/calls/{bank.call.pk}/pay/", {"amount": 20 * M, "reference": "Wire 1"})
    bank.wire(row(20, remittance=bank.call.reference, at="10:59"))

    (found,) = bank.get("bank-entries/")
    assert (found["status"], found["account"], found["call"]) == ("matched", "ALDER-D", bank.call.pk)
    assert (bank.held(), bank.owed()) == (30, 0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_notification_with_only_the_uetr_and_its_statement_count_once_until_both_are_withdrawn(bank, order):
    files = [
        ("054", entry(5 * M, at=f"{TUE} 09:00", uetr=UETR, remittance="ALDER-D")),
        ("053", entry(5 * M, "FW-1", uetr=UETR, remittance="ALDER-D")),
    ][::order]
    first, second = (bank.file(*file) for file in files)
    bank.file(*files[0])
    assert (bank.held(), BankEntry.objects.count()) == (15, 1)

    bank.withdraw(first)
    assert (bank.held(), BankEntry.objects.count()) == (15, 1)
    bank.withdraw(second)
    assert (bank.held(), bank.owed(), BankEntry.objects.get().status) == (10, 20, "withdrawn")
    assert not BankStatement.counting().exists()


def test_a_file_that_links_two_entries_makes_them_one(bank):
    bank.file("054", entry(5 * M, at=f"{TUE} 09:00", uetr=UETR, remittance="ALDER-D"))
    bank.wire(row(5))
    bank.file("053", entry(5 * M, "FW-1", uetr=UETR))

    assert (bank.held(), BankEntry.counting().count()) == (15, 1)


def test_a_batch_is_replaced_by_its_transactions(bank):
    bank.file("053", entry(7 * M, "BATCH", batch_of=2))
    assert len(bank.queue()) == 1

    parts = [part(5 * M, remittance="ALDER-D"), part(2 * M, remittance="BIRCH-S")]
    bank.file("054", entry(7 * M, "BATCH", f"{TUE} 09:00", parts=parts))
    assert (bank.held(), bank.held("BIRCH-S"), bank.queue()) == (15, 30, [])


def test_an_entry_that_a_later_file_repeated_keeps_its_assignment_when_the_first_is_withdrawn(bank):
    first = bank.wire(row(5, "", ""), row(1, "FW-2"))
    bank.decide("assign", bank.queue()[0]["id"], account="ALDER-D")
    bank.wire(row(5, "", ""), row(2, "FW-3"))
    bank.withdraw(first)

    assert (bank.held(), bank.queue()) == (17, [])


def test_another_amount_under_one_reference_counts_for_nothing_until_the_wrong_file_is_withdrawn(bank):
    wrong = bank.wire(row(20))
    bank.wire(row(2))
    assert (bank.held(), bank.owed()) == (10, 20)
    assert "$2,000,000.00 and $20,000,000.00" in bank.queue()[0]["why"]
    assert Alert.objects.filter(message__contains="no longer counts for ALDER-D").exists()

    bank.withdraw(wrong)
    assert (bank.held(), bank.queue()) == (12, [])


@pytest.mark.parametrize("order", [1, -1])
def test_a_reversed_credit_is_owed_again_until_the_reversal_is_withdrawn(bank, order):
    rows = [row(20), row(-20, remittance="", at="10:00")]
    deliveries = [bank.wire(each) for each in rows[::order]][::order]
    assert (bank.held(), bank.owed(), bank.queue()) == (10, 20, [])

    bank.withdraw(deliveries[1])
    assert (bank.held(), bank.owed()) == (30, 0)


def test_a_reversal_finds_an_original_of_weeks_before(bank):
    bank.wire(row(5))
    bank.at("2026-03-20 11:00")
    bank = Bank(bank.desk)
    bank.post(bank.feed, bank=[row(-5, "FW-9", "Recall of FW-1") | {"booked_at": "2026-03-20 10:00"}])

    assert RecordedPayment.objects.get().reversed_at.day == 20


def test_a_credit_in_the_same_delivery_explains_a_large_rise(bank):
    bank.wire(row(500), deposits=[{"as_of": f"{TUE} 10:00", "account": "ALDER-D", "amount": 510 * M}])

    assert (bank.suspects(), bank.held()) == ([], 510)


@pytest.mark.parametrize("as_of", [f"{TUE} 10:00", TUE])
def test_a_credit_with_only_a_date_is_not_added_to_a_balance_that_showed_it(bank, as_of):
    bank.at(f"{TUE} 19:00")
    bank.send(deposits=[{"as_of": as_of, "account": "ALDER-D", "amount": 15 * M}])
    bank.at("2026-03-04 08:30")
    bank.wire(row(5, at=""))

    assert bank.held() == 15


def test_a_waiting_credit_is_matched_by_a_new_bank_account_and_waits_again_if_that_is_withdrawn(bank):
    bank.wire(row(5, remittance="Margin", counterparty="0012-3456"))
    edit = bank.send(accounts=bank_account("123456"))
    assert bank.held() == 15

    bank.withdraw(edit)
    assert (bank.held(), len(bank.queue())) == (10, 1)


def test_a_change_of_bank_account_leaves_past_credits_matched(bank):
    bank.wire(row(5, remittance="", counterparty="123456"), accounts=bank_account("123456"))
    bank.send(accounts=bank_account("999"))
    bank.wire(row(5, remittance="", counterparty="123456", at="09:01"))

    assert bank.held() == 15


def test_an_assignment_counts_once_approved_and_can_be_undone(bank):
    bank.wire(row(20, remittance="Margin"))
    (waiting,) = bank.queue()
    assert waiting["likely_account"] == "ALDER-D"

    bank.ask("assign", waiting["id"], account="alder-d", call=bank.call.pk)
    assert bank.ask("assign", waiting["id"], account="BIRCH-S").status_code == 409
    assert bank.owed() == 20
    bank.approve()
    assert bank.owed() == 0

    bank.decide("undo", waiting["id"])
    assert (bank.owed(), len(bank.queue())) == (20, 1)


def test_a_match_that_is_undone_is_not_made_again(bank):
    bank.wire(row(5))
    key = BankEntry.objects.get().pk
    bank.decide("undo", key)
    assert (bank.held(), len(bank.queue())) == (10, 1)
    bank.wire(row(5, remittance="For ALDER-D"), accounts=bank_account("999"))
    assert bank.held() == 10

    bank.decide("assign", key, account="BIRCH-S")
    assert (bank.held(), bank.held("BIRCH-S")) == (10, 33)


def test_an_assignment_that_does_not_fit_is_refused(bank):
    bank.wire(row(5, remittance=""), row(1, "FW-2"))
    key = bank.queue()[0]["id"]
    unfit = [
        {},
        {"account": "NOBODY"},
        {"account": "BIRCH-S", "call": bank.call.pk},
        {"account": "ALDER-D", "movement": 1},
        {"account": "ALDER-D", "status": "not_members"},
    ]

    assert {bank.ask("assign", key, **asked).status_code for asked in unfit} == {400}
    assert bank.ask("undo", key).status_code == 409
    assert bank.ask("assign", BankEntry.objects.get(status="matched").pk, account="BIRCH-S").status_code == 409


def test_a_large_fee_under_its_credits_reference_holds_the_credit_up_until_it_is_explained(bank):
    bank.wire(row(20), row(-0.0005, remittance="Fee", at="09:01"))
    assert bank.owed() == 20

    bank.decide("assign", BankEntry.objects.get(amount=-500).pk, status="not_members")
    assert (bank.owed(), bank.queue()) == (0, [])


def test_a_debit_waits_for_its_movement_and_lowers_what_is_held_once(bank):
    bank.wire(row(-3, remittance="BIRCH-S", at=""))
    assert (bank.held("BIRCH-S"), len(bank.queue())) == (28, 1)

    movement = bank.approve_a_return(3)
    assert (movement.status, bank.held("BIRCH-S"), bank.queue()) == ("paid", 25, [])


def test_a_return_that_comes_back_awaits_another_debit(bank):
    movement = bank.approve_a_return(3)
    bank.at(f"{TUE} 11:40")
    bank.wire(row(-3, remittance=movement.reference, at="11:10"))
    bank.wire(row(-3, "FW-2", movement.reference, "11:30"))
    bank.wire(row(3, remittance="", at="11:20"))

    movement.refresh_from_db()
    assert (movement.paid_at.minute, bank.held("BIRCH-S"), bank.queue()) == (30, 25, [])
    assert Alert.objects.filter(message__contains="has come back").exists()


@pytest.mark.parametrize("balance_first", [True, False])
def test_a_debit_assigned_to_an_account_lowers_what_it_holds_once(bank, balance_first):
    balance = [{"as_of": f"{TUE} 10:00", "account": "BIRCH-S", "amount": 25 * M}]
    bank.wire(row(-3, remittance=""))
    if balance_first:
        bank.send(deposits=balance)
    bank.decide("assign", bank.queue()[0]["id"], account="BIRCH-S")
    assert bank.held("BIRCH-S") == 25

    bank.send(deposits=balance)
    assert bank.held("BIRCH-S") == 25


def test_an_assigned_debit_counts_only_while_it_is_not_reversed(bank):
    bank.wire(row(-3, remittance=""))
    bank.decide("assign", bank.queue()[0]["id"], account="BIRCH-S")
    reversal = bank.wire(row(3, remittance="", at="10:00"))
    assert bank.held("BIRCH-S") == 28

    bank.withdraw(reversal)
    assert bank.held("BIRCH-S") == 25


def test_a_persons_file_says_what_it_would_do_and_waits_for_approval(bank):
    answer = bank.post(bank.analyst, bank=[row(20), row(1, "FW-2", "")])
    assert (answer.status_code, BankEntry.objects.count()) == (202, 0)
    totals = Delivery.objects.first().preview[0]["rows"]
    assert totals == [["Waits in the queue", 1, M], ["Counts as a payment", 1, 20 * M]]
    paid = corrections.cleared_by_money(rehearsals.latest(Proposal.objects.latest("id")).effects)
    assert (paid, bank.owed()) == ({bank.call.pk: 20 * M}, 20)

    bank.approve()
    assert bank.owed() == 0
    bank.withdraw(answer.json()["id"])
    assert Proposal.objects.latest("id").payload["bank"][0]["rows"] == [["No longer counts", 2, 21 * M]]


def test_a_persons_file_may_credit_an_account_that_it_adds(bank):
    account = {"account": "BIRCH-D", "member": "BIRCH", "division": "GSD", "type": "dealer"}
    bank.correct(accounts=[account], bank=[row(1, remittance="BIRCH-D", at="")])
    assert BankEntry.objects.get().account_id == "BIRCH-D"


def test_a_reversal_that_names_only_the_account_finds_its_credit_in_an_earlier_file(bank):
    bank.wire(row(20))
    bank.wire(row(-20, "FW-2", "ALDER-D reversal", at="10:00"))
    assert (bank.owed(), bank.held(), bank.queue()) == (20, 10, [])


def test_the_form_asks_for_an_assignment_and_its_approver_sees_what_that_does(bank, client):
    bank.wire(row(20, remittance="<b>Margin</b>"))
    client.force_login(bank.desk.analyst)
    asked = {"status": "assigned", "account": "ALDER-D", "call": bank.call.pk, "reason": "We rang the bank."}
    page = client.post(f"/admin/bank/bankentry/{BankEntry.objects.get().pk}/assign/", asked, follow=True).text

    assert f"counts as a payment of {bank.call}" in page
    assert "&lt;b&gt;Margin" in page


def test_verify_finds_an_entry_that_was_changed_behind_the_trails_back(desk):
    Bank(desk).start().wire(row(5))
    BankEntry.objects.update(amount=50 * M)

    assert len(verifying.discrepancies()) == 2
