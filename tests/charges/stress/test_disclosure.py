import csv
import io
import zipfile
from decimal import Decimal

import pytest
from django.test import Client

from charges.stress import results
from charges.stress.disclosure import publishing
from charges.stress.disclosure.drafting import draw_up
from charges.stress.disclosure.quarter import Quarter
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from tests.books import shared
from tests.charges.stress.case import latest, open_case
from tests.desk import REFERENCE, cycle, text_of

FIRST = Quarter(2026, 1)


def tables(cash_place="4"):
    """The rows of each CSV file, by the middle of its name."""
    return {
        name.partition("_")[2].removesuffix("_2026Q1.csv"): list(csv.DictReader(content.decode().splitlines()))
        for name, content in draw_up(FIRST, cash_place).contents().items()
        if name.endswith(".csv")
    }


def described(rows, division="GSD"):
    return {row["Description"]: row for row in rows if row["ReportLevelIdentifier"].endswith(f"_{division}")}


def test_the_files_have_the_columns_of_the_real_ones(desk):
    desk.open_book()
    real = {path.name[5:-11]: path.read_text("utf-8-sig", "replace") for path in shared("data/pqd").glob("ICEU_*.csv")}
    headers = {name: text.splitlines()[0].rstrip(",").split(",") for name, text in real.items()}
    assert {name: list(rows[0]) for name, rows in tables().items()} == headers


@pytest.mark.slow
def test_the_worked_case_adds_up_and_names_no_member(desk):
    open_case(desk)
    found = tables()
    whole = found["AggregatedDataFile"][0]
    accounts = results.table(latest(), "accounts")
    required = {name: Decimal(row["6_1_1"]) for name, row in described(found["DataFile_6_1"]).items()}
    assert required.pop("Total") == sum(required.values()) == latest().run.amount
    assert Decimal(whole["4_1_4"]) * 100 == accounts.filter(segregated=False)["requirement"].sum()
    before, after = described(found["DataFile_4_3"]).values()
    assert after["4_3_15"] == whole["4_1_5"]
    assert sum(Decimal(after[f"4_3_{number}"]) for number in (4, 5, 7)) == Decimal(after["4_3_15"])
    assert Decimal(before["4_3_15"]) > Decimal(after["4_3_15"])
    assert described(found["DataFile_4_4a"])["PeakDayAmountInPast12Months"]["4_4_7"] >= "167644384.37"
    assert (whole["4_4_1"], whole["4_4_8"], whole["6_4_5"], whole["ReportDate"]) == (
        "Cover 1",
        "1",
        "99.00%",
        "2026-03-24",
    )
    assert {whole[name] for name in ("4_1_2", "4_2_1", "6_5_2", "6_6_1", "7_1_1")} | {after["4_3_1"]} == {""}
    for name, content in draw_up(FIRST).contents().items():
        if name.endswith(".xlsx"):
            content = zipfile.ZipFile(io.BytesIO(content)).read("xl/sharedStrings.xml")
        assert not [member for member in (b"ALDER", b"NORTH", b"FIR,", b"FUND1", b"Dealer") if member in content]


@pytest.mark.slow
def test_backtests_and_calls(desk):
    desk.open_book(deposit=2_000_000)
    for day, price in (("03", 100), ("04", 100), ("05", 96)):
        desk.at(f"2026-03-{day} 18:00")
        desk.deliver(**cycle(f"2026-03-{day}", price))
        desk.run()
    found = tables()
    whole = found["AggregatedDataFile"][0]
    assert (whole["6_5_1_1"], whole["6_5_2"], whole["6_5_3"]) == ("1", "3", "66.67%")
    assert 900_000 < float(whole["6_5_4"]) <= 1_000_000
    assert described(found["DataFile_4_4a"])["PeakDayAmountInPast12Months"]["4_4_6"] == whole["6_5_4"]
    assert Decimal(whole["6_8_1"]) == desk.call.called


@pytest.mark.parametrize(
    ("more", "expected"), [(7, ["", "", ""]), (8, ["50.00%", "", ""]), (23, ["", "20.00%", "40.00%"])]
)
def test_concentration_goes_by_the_number_of_members(desk, more, expected):
    codes = [f"M{number}" for number in range(more)]
    members = REFERENCE["members"] + "".join(f"\n{code},Sample,direct,1," for code in codes)
    accounts = REFERENCE["accounts"] + "".join(f"\n{code},{code},GSD,dealer" for code in codes)
    deposits = [{"as_of": "2026-03-02", "account": code, "amount": 5e6} for code in (*codes, "ALDER-D", "BIRCH-S")]
    desk.open_book(
        members=members, accounts=accounts, deposits=[*deposits, deposits[0] | {"account": "ALDER-S", "amount": 0}]
    )
    row = described(tables()["DataFile_18_2_and_18_3"])["PeakInQuarter"]
    assert [row[f"18_3_{number}"] for number in (1, 2, 3)] == expected


def test_with_no_deposit_on_record_what_is_held_is_blank(desk):
    desk.open_book(deposits="as_of,account,amount")
    found = tables()
    assert found["AggregatedDataFile"][0]["4_1_5"] == found["DataFile_6_2"][0]["6_2_15"] == ""


def test_it_is_public_only_once_approved_and_a_revision_keeps_the_one_before(desk):
    desk.open_book()
    with pytest.raises(Refusal, match="2026Q1 has not ended"):
        publishing.propose(desk.analyst, FIRST, "", "Due.")
    desk.at("2026-04-01 09:00")
    first = publishing.propose(desk.analyst, FIRST, "", "A private reason.")
    with pytest.raises(Conflict, match="already awaits approval"):
        publishing.propose(desk.analyst, FIRST, "", "Again.")
    name = next(name for name in first.files if "4_3" in name)
    address = f"/disclosures/2026Q1/{name}"
    assert [Client().get(each).status_code for each in (address, f"{address}?revision={first.pk}")] == [404, 404]
    approvals.approve(desk.approver, first.proposal)
    published = Client().get(address).content
    page = text_of(Client().get("/disclosures/2026Q1/"))
    assert "4.1.5 Posted, after haircuts $30,000,000.00" in page
    assert "The quarter-end figures are of 2026-03-02" in page
    assert "private" not in page

    desk.browser(desk.analyst).post("/admin/stress/disclosure/publish/?quarter=2026Q1&cash=1", {"reason": "With cash."})
    approvals.approve(desk.approver, Proposal.objects.get(status="pending"))
    assert Client().get(address).content != published == Client().get(f"{address}?revision={first.pk}").content
    assert "Replaced" in text_of(Client().get("/disclosures/"))


def test_it_cannot_be_approved_once_its_figures_have_changed(desk):
    desk.open_book()
    desk.at("2026-04-01 09:00")
    disclosure = publishing.propose(desk.analyst, FIRST, "", "Due.")
    desk.deliver(scenarios="scenario,factor,bps\nSHOCK,10 Yr,500")
    desk.work()
    with pytest.raises(Conflict):
        approvals.approve(desk.approver, disclosure.proposal)
    assert Client().get("/disclosures/2026Q1/").status_code == 404
