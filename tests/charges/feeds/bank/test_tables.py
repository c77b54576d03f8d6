import datetime as dt
from dataclasses import replace

import pytest

from charges.feeds.bank.entries import account_key
from charges.feeds.checking import check
from charges.feeds.columns.answers import Answers
from charges.feeds.sources import Source
from margin_admin.clock import AsOf
from tests.charges.feeds.bank.files import HEADER, checked, dollars, entries, refusal

ROW = "2026-03-03 09:15,B1,1000.50,ALDER-D,Alder\n"


def with_column(header, *cells, amounts=(100, -40)):
    rows = [f"2026-03-03,B{n},{amount},{cell}\n" for n, (amount, cell) in enumerate(zip(amounts, cells, strict=True))]
    return f"booked_at,bank_reference,amount,{header}\n" + "".join(rows)


@pytest.mark.parametrize("name", ["bank.csv", "download (3).csv", "bank_statements.csv", "bankexport.csv"])
def test_entries_are_read_under_any_name(name):
    (entry,) = entries(HEADER + ROW, name=name)
    assert (entry.bank_reference, entry.cents, entry.remittance) == ("B1", 100_050, "ALDER-D")
    assert entry.booked_at == AsOf(dt.date(2026, 3, 3), dt.time(9, 15))


@pytest.mark.parametrize("name", ["bank_statements.csv", "bank.csv", "x.csv"])
def test_closing_balances_can_come_as_a_table(name):
    rows = checked("Date,Opening balance,Closing balance\n2026-03-03,5,(7.25)\n", name=name).dated["bank_statements"]
    assert rows.select("opening", "closing").rows() == [(5, -7.25)]


def test_deposits_in_a_file_named_for_the_bank_are_still_deposits():
    said = refusal("as_of,account,amount\n2026-03-03,ALDER-D,5\n", name="bank_balances.csv")
    assert "The account 'ALDER-D' is unknown" in said


def test_deposits_with_the_banks_reference_are_still_deposits():
    said = refusal("date,account,amount,bank reference,description\n2026-03-03,ALDER-D,5,B1,Cash\n", name="x.csv")
    assert "The account 'ALDER-D' is unknown" in said


def test_a_row_that_comes_twice_counts_once():
    assert dollars(HEADER + ROW + ROW) == [1000.5]


@pytest.mark.parametrize("reference", ["", "NONREF", "not provided"])
def test_equal_rows_with_no_identity_are_two_and_the_same_file_again_adds_none(reference):
    file = HEADER + ROW.replace("B1", reference) * 2
    assert [entry.is_identified for entry in entries(file, file)] == [False, False]


def test_a_second_amount_under_one_reference_puts_it_in_doubt():
    (entry,) = entries(HEADER + ROW, HEADER + ROW.replace("1000.50", "900"))
    assert (entry.cents, entry.other_cents) == (90_000, (100_050,))


def test_a_debit_may_carry_the_reference_of_a_credit():
    assert dollars(HEADER + ROW + ROW.replace("1000.50", "-1000.50")) == [-1000.5, 1000.5]


@pytest.mark.parametrize("text", ["#N/A", "x" * 500, "Total", "cancelled"])
def test_nothing_that_a_payer_writes_gets_the_file_refused(text):
    assert entries(HEADER + ROW.replace("ALDER-D", text))[0].remittance == text


@pytest.mark.parametrize(
    "column",
    [("Status", "Booked", "BOOK"), ("Currency", "USD", "USD"), ("D/C", "C", "D"), ("Type", "Credit", "Debit")],
)
def test_a_column_that_agrees_with_its_rows_passes(column):
    assert dollars(with_column(*column)) == [-40, 100]


@pytest.mark.parametrize(
    ("column", "why"),
    [
        (("Status", "Booked", "Pending"), "Not every row of this column is Booked"),
        (("Currency", "USD", "EUR"), "The row is in 'EUR'"),
        (("Debit/Credit", "D", "D"), "is positive, on a row marked as a debit"),
        (("Type", "Credit", "Credit"), "is negative, on a row marked as a credit"),
        (("Value date", "2026-03-03", "2026-03-05"), "Not every row has settled"),
        (("Bucket", "A", "B"), "We do not know what this column means"),
    ],
)
def test_any_other_column_refuses_the_file(column, why):
    assert why in refusal(with_column(*column))


def test_an_answer_takes_only_the_booked_rows_but_lifts_no_contradiction():
    only = Answers(only=(("Status", "Booked"),))
    assert dollars(with_column("Status", "Booked", "Pending"), answers=only) == [100]
    assert "marked as a debit" in refusal(with_column("D/C", "D", "D"), answers=Answers(ignore=("D/C",)))


@pytest.mark.parametrize(
    ("file", "why"),
    [
        (HEADER + ROW.replace("B1", "2.60303E+14"), "A spreadsheet has cut"),
        (HEADER + ROW.replace("1000.50", "1000.505"), "a fraction of a cent"),
        (HEADER + ROW + "Total,,2000,,\n", "The file's own total is 2,000"),
        ("booked_at,amount\n2026-03-03,5\n", "The column bank_reference is missing"),
    ],
)
def test_a_damaged_table_is_refused(file, why):
    assert why in refusal(file)


def test_an_account_number_has_one_spelling():
    assert account_key("0012-345 678") == account_key("12345678") != account_key("12345679")


def test_accounts_that_were_stored_with_no_bank_account_can_be_given_one():
    members = Source("members.csv", b"member,name,kind\nA,Alder,direct\n")
    accounts = b"account,member,division,type,bank_account\nA-D,A,GSD,dealer,77\n"
    known = check([members, Source("accounts.csv", accounts)]).reference
    released = replace(known, accounts=known.accounts.drop("bank_account"))
    assert check([Source("accounts.csv", accounts)], released).changed["accounts"]["bank_account"].to_list() == ["77"]
