"""A's requirement is $100m. Whatever is not priced otherwise stands at 100."""

import csv
from decimal import Decimal

import pytest

from margin_admin.cli import main
from margin_admin.tables.formats.grid import open_grids
from parameters.schedules.rules.collateral import KINDS
from tests.books import CASES, calculate
from tests.charges.engine.sample import MON, NOON, TUE

RESOURCES = CASES / "resources"


@pytest.fixture
def book(gsd):
    gsd.at_var("A", 100e6)
    gsd.price("POOL", 100, factor=1)
    return gsd


def pledge(book, name, par, on=MON, price=100, **terms):
    if name != "CASH" and terms:
        book.security(name, **terms)
        if price:
            book.price(name, price, factor=1)
    book.add("collateral", as_of=on, account="A", security=name, quantity=par)


def row_of(book, as_of=MON):
    row = book.run().requirements[as_of, "A"]
    return float(row["deposit"]), float(row["shortfall"])


def assert_as_expected(found):
    """`found` are the rows of a requirements.csv."""
    by_account = {row["account"]: row for row in found}
    expected = list(csv.DictReader((RESOURCES / "expected/requirements.csv").read_text().splitlines()))
    assert len(expected) == len(by_account)
    for row in expected:
        assert {name: by_account[row["account"]][name] for name in row} == row


def test_the_worked_case():
    assert_as_expected(calculate(RESOURCES).requirements.values())


def test_calculate_writes_each_holding_and_they_add_up_to_the_deposit(tmp_path, capsys):
    assert main(["calculate", str(RESOURCES), "--out", str(tmp_path)]) == 0
    assert "BIG in ALDER-G (not accepted)" in capsys.readouterr().err
    holdings = list(csv.DictReader((tmp_path / "collateral.csv").read_text().splitlines()))
    assert all(Decimal(row["market_value"]) - Decimal(row["haircut"]) == Decimal(row["value"]) for row in holdings)
    for row in csv.DictReader((tmp_path / "requirements.csv").read_text().splitlines()):
        assert sum(Decimal(each["value"]) for each in holdings if each["account"] == row["account"]) == Decimal(
            row["deposit"]
        )
    assert main(["calculate", str(CASES / "mla"), "--out", str(tmp_path)]) == 0
    assert len((tmp_path / "collateral.csv").read_text().splitlines()) == 1  # no longer the other book's


@pytest.mark.parametrize(
    ("terms", "percent"),
    [
        ({"type": "treasury", "coupon": 4, "maturity": "2028-03-01"}, 2),
        ({"type": "treasury", "coupon": 4, "maturity": "2028-03-02"}, 3),
        ({"type": "treasury", "coupon": 4, "maturity": "2041-03-02"}, 9),
        ({"type": "treasury", "coupon": 0, "maturity": "2027-03-01"}, 2),
        ({"type": "treasury", "coupon": 0, "maturity": "2027-03-02"}, 5),
        ({"type": "treasury", "coupon": 0, "maturity": "2026-06-01", "category": "strips"}, 5),
        ({"type": "treasury", "duration": 0.02}, 9),
        ({"type": "tips", "coupon": 0, "maturity": "2033-01-15"}, 7),
        ({"type": "agency", "coupon": 0, "maturity": "2033-01-15"}, 18),
        ({"type": "mortgage", "duration": 4}, 7),
        ({"type": "mortgage", "duration": 4, "issuer": "A"}, 14),
        ({"type": "agency", "coupon": 4, "maturity": "2033-01-15", "issuer": "A"}, 100),
        ({"type": "treasury", "coupon": 4, "maturity": MON}, 100),
        ({"type": "corporate", "coupon": 4, "maturity": "2033-01-15"}, 100),
    ],
)
def test_each_haircut_on_both_sides_of_its_boundary(book, terms, percent):
    pledge(book, "BOND", 1e6, **terms)
    assert row_of(book)[0] == 1e6 - 1e4 * percent
    assert ("worth nothing: BOND in A" in book.run().warnings) == (percent == 100)


def test_an_unpriced_security_is_worth_nothing_and_stops_nothing(book):
    pledge(book, "BOND", 1e6, price=None, type="treasury", coupon=4, maturity="2030-01-15")
    assert row_of(book) == (0, 100e6)
    assert "BOND in A (no price)" in book.run().warnings


def test_pools_above_a_quarter_take_twice_the_haircut_and_own_pools_21(book):
    pledge(book, "POOL", 30e6)
    pledge(book, "OWN", 20e6, type="mortgage", duration=4, issuer="A")
    assert row_of(book)[0] == 15e6 * (0.93 + 0.86) + 10e6 * (0.86 + 0.79)


def test_blank_and_strips_are_one_agency_which_counts_for_a_fifth(book):
    terms = {"type": "agency", "coupon": 4, "maturity": "2028-01-15"}
    pledge(book, "BLANK", 12e6, **terms)
    pledge(book, "STRIP", 11e6, category="strips", **terms)
    pledge(book, "OTHER", 1e6, category="farm", **terms)
    assert row_of(book)[0] == 20e6 + 0.93e6


@pytest.mark.parametrize(("cash", "notes", "short"), [(4e6, 200e6, 1e6), (5e6, 25e6, 10.5e6), (5e6, 40e6, 0)])
def test_the_shortfall_is_by_the_test_that_asks_most(book, cash, notes, short):
    pledge(book, "CASH", cash)
    pledge(book, "NOTE1", notes, type="treasury", coupon=4, maturity="2027-06-15")
    pledge(book, "POOL", 200e6)
    assert row_of(book)[1] == short


@pytest.mark.parametrize(
    ("deposit_at", "collateral_at", "counts"),
    [
        (MON, MON, 2),
        (f"{MON} 10:00", MON, 2),
        (MON, f"{MON} 10:00", 1),
        (MON, f"{MON} 19:00", 2),
        (f"{MON} 19:00", MON, 1),
    ],
)
def test_the_later_of_the_two_feeds_counts_and_collateral_wins_a_tie(book, deposit_at, collateral_at, counts):
    book.at_var("A", 100e6, NOON)
    book.add("deposits", as_of=deposit_at, account="A", amount=1)
    pledge(book, "CASH", 2, collateral_at)
    assert row_of(book, NOON)[0] == counts


def test_one_times_rows_are_all_that_is_held_and_lots_add_up(book):
    book.at_var("A", 100e6, TUE)
    pledge(book, "POOL", 1e6)
    pledge(book, "CASH", 9)
    for _ in range(2):
        pledge(book, "CASH", 3, f"{MON} 19:00")
    assert row_of(book, TUE)[0] == 6


@pytest.mark.parametrize(("name", "par", "said"), [("NOTE9", 1, "'NOTE9' is unknown"), ("CASH", -1, "row 2")])
def test_what_cannot_be_held_is_refused(book, name, par, said):
    pledge(book, name, par)
    assert said in book.refusal()


def test_a_study_of_higher_haircuts_names_who_would_fall_short(tmp_path, capsys):
    bands = ", ".join(f"{band} = 0.2" for band in ("under_1", "from_1", "from_2", "from_5", "from_10", "from_15"))
    rows = [f'{{ kind = "{kind}", {bands} }}' for kind in KINDS]
    (tmp_path / "proposal.toml").write_text(f"[gsd.collateral]\nhaircuts = [{', '.join(rows)}]\n")
    assert main(["study", str(RESOURCES), "--proposal", str(tmp_path / "proposal.toml"), "--out", str(tmp_path)]) == 0
    (sheet,) = (
        each for each in open_grids((tmp_path / "study.xlsx").read_bytes(), "study.xlsx") if "fall" in each.sheet
    )
    before, after = (
        {row["account"]: Decimal(row["shortfall"]) for row in csv.DictReader(path.read_text().splitlines())}
        for path in (tmp_path / "before/requirements.csv", tmp_path / "after/requirements.csv")
    )
    worse = {account for account in before if after[account] > before[account]}
    assert worse and {row[0] for row in sheet.cells.drop("_row").rows()[1:]} == worse
    assert f"Accounts that would fall short, or further short: {len(worse)}" in capsys.readouterr().out
