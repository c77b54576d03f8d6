"""Only money that is not in doubt counts. ALDER-D holds $10m, and Monday's close calls it for $20m more."""

from decimal import Decimal

import pytest

from charges.calls import corrections
from charges.calls.doubts.counting import counted_balances
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.reported import striking_times
from charges.calls.models import Call, Movement
from charges.feeds.store.book import current_book
from charges.feeds.suspects.finding import Finding
from charges.runs.models import Suspect, current
from margin_admin.cli import main
from margin_admin.clock import AsOf
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert, Proposal
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.pages.links import staff_url, url_of
from tests.charges.desk.house import MON, NOON, TUE, WED, House, M, book, prices
from tests.desk import text_of

NINE, TEN = f"{TUE} 09:00", f"{TUE} 10:00"


def deposits(as_of, **millions):
    return [{"as_of": as_of, "account": name.replace("_", "-"), "amount": each * M} for name, each in millions.items()]


def collateral(as_of, **millions):
    return [
        {"as_of": as_of, "account": "ALDER-D", "security": name, "quantity": par * M} for name, par in millions.items()
    ]


class Dealer(House):
    def opens_with(self, millions, **feeds):
        self.open(deposits=deposits(MON, ALDER_D=millions, ALDER_S=212, BIRCH_S=20), **feeds)
        self.at(f"{TUE} 08:30")
        return self

    def balance(self, as_of, millions):
        return self.send(as_of, deposits=deposits(as_of, ALDER_D=millions))

    def pay(self, millions):
        payment = {"account": "ALDER-D", "amount": str(millions * M), "reference": "Wire 1"}
        answer = self.feed.post("/api/v1/payments/", payment)
        assert answer.status_code < 300, answer.content
        return answer.json()["id"]

    def ask_back(self, account, millions=1):
        legs = [{"security": "CASH", "quantity": str(-millions * M)}]
        return self.analyst.post("/api/v1/collateral-requests/", {"account": account, "legs": legs, "note": "Asked."})

    def stands(self):
        """Held and owed, in millions, and the number of open suspects."""
        return Decimal(self.get("ledgers/ALDER-D/")["held"]) / M, self.owed(), len(self.suspects())

    def deposit_at_the_cycle(self):
        return current(kind="cycle").first().requirements.get(account="ALDER-D").deposit / M


@pytest.fixture
def house(desk):
    return Dealer(desk).opens_with(10)


def test_a_suspect_balance_and_its_repeat_pay_no_call_until_it_is_confirmed(house):
    house.balance(NINE, 100)
    house.balance(TEN, 101)
    assert house.stands() == (10, 20, 1)
    house.confirm()
    assert house.stands() == (101, 0, 0)
    assert not Call.objects.filter(status="notified").exists()


@pytest.mark.parametrize(("how", "after"), [("corrected", (30, 0, 0)), ("withdrawn", (10, 20, 0))])
def test_a_slip_that_is_put_right_is_as_if_it_had_never_come(house, how, after):
    delivery = house.balance(NINE, 100)
    if how == "corrected":
        house.correct(deposits=deposits(NINE, ALDER_D=30))
    else:
        house.withdraw(delivery)
    assert house.stands() == after


def test_a_right_balance_after_a_slip_counts(house):
    house.balance(NINE, 100)
    house.balance(TEN, 30)
    assert house.stands() == (30, 0, 1)


def test_a_smaller_slip_after_a_slip_is_in_doubt_too(house):
    house.balance(NINE, 1000)
    house.balance(TEN, 100)
    assert house.stands() == (10, 20, 2)


def test_a_recorded_payment_counts_once_while_the_balance_is_in_doubt(house):
    house.pay(20)
    house.balance(NINE, 300)
    house.send(f"{TUE} 18:00", deposits=deposits(TUE, ALDER_D=300, ALDER_S=212, BIRCH_S=20))
    assert house.stands() == (30, 0, 1)
    house.confirm()
    assert house.stands() == (300, 0, 0)


@pytest.mark.parametrize("payment_comes_first", [True, False])
def test_a_payment_explains_a_rise_until_it_is_reversed(house, payment_comes_first):
    if not payment_comes_first:
        house.balance(NINE, 100)
    payment = house.pay(90)
    if payment_comes_first:
        house.balance(NINE, 100)
    assert house.stands() == (100, 0, 0)
    assert [each.status for each in Suspect.objects.all()] == ([] if payment_comes_first else ["explained"])
    house.at(TEN)
    house.analyst.post(f"/api/v1/payments/{payment}/reverse/", {"reason": "The bank recalled it."})
    house.approve()
    assert house.stands() == (10, 20, 1)


@pytest.mark.parametrize(("balance", "after"), [(30, (30, 0, 0)), (35, (35, 0, 0)), (50, (2, 28, 1))])
def test_a_call_explains_a_rise_of_about_its_size(desk, balance, after):
    house = Dealer(desk).opens_with(2)
    house.balance(NINE, balance)
    assert house.stands() == after


@pytest.mark.parametrize(("held", "after"), [(1.25, (1.25, 28.75, 1)), (2, (2, 28, 1)), (3, (30, 0, 0))])
def test_a_call_explains_the_same_digits_ten_times_over_only_if_the_rise_is_what_is_owed(desk, held, after):
    house = Dealer(desk).opens_with(held)
    house.balance(NINE, held * 10)
    assert house.stands() == after


def test_what_is_left_of_a_call_explains_a_rise(desk):
    house = Dealer(desk).opens_with(1)
    house.pay(2)
    house.balance(NINE, 3)
    house.balance(TEN, 30)
    assert house.stands() == (30, 0, 0)


def test_the_banks_credit_explains_a_rise_until_its_file_is_withdrawn(house):
    house.balance(NINE, 100)
    credit = {"booked_at": f"{TUE} 08:55", "bank_reference": "B1", "amount": 90 * M, "remittance": "ALDER-D"}
    delivery = house.send(bank=[credit])
    assert house.stands() == (100, 0, 0)
    house.withdraw(delivery)
    assert house.stands() == (10, 20, 1)


@pytest.mark.parametrize(
    ("balances", "after"), [((4, 40), (40, 0, 1)), ((4.5, 45), (4.5, 25.5, 1)), ((400, 40, 400), (40, 0, 2))]
)
def test_a_rise_undoes_only_a_fall_that_looks_like_a_slip(desk, balances, after):
    house = Dealer(desk).opens_with(40)
    for minute, balance in enumerate(balances):
        house.balance(f"{TUE} 09:0{minute}", balance)
    assert house.stands() == after


@pytest.mark.parametrize("balances", [(4, 40), (4, 41), (0.4, 40), (4, 40, 4, 40)])
def test_a_slip_downwards_that_the_next_balance_takes_back_leaves_no_call_paid(desk, balances):
    house = Dealer(desk).opens_with(40)
    for minute, balance in enumerate(balances):
        house.balance(f"{TUE} 09:0{minute}", balance)
    assert house.stands()[:2] == (balances[-1], 0)
    assert set(Call.objects.filter(account="ALDER-D").values_list("status", "paid")) == {("cancelled", 0)}


def test_a_suspect_fall_that_a_payment_makes_good_was_real(desk):
    house = Dealer(desk).opens_with(40)
    house.balance(NINE, 4)
    assert house.stands() == (4, 26, 1)
    house.at(f"{TUE} 09:30")
    house.pay(36)
    house.balance(TEN, 40)
    assert house.stands() == (40, 0, 1)
    assert Call.objects.get(account="ALDER-D").paid == 26 * M


@pytest.mark.parametrize("slips", [1, 2])
def test_a_suspect_fall_completes_no_return(desk, slips):
    house = Dealer(desk).opens_with(50)
    house.ask_back("ALDER-D", 6)
    house.approve()
    for minute in range(slips):
        house.balance(f"{TUE} 09:0{minute}", 5)
    assert not Movement.objects.get().shown_at
    house.balance(TEN, 50)
    if slips > 1:  # the rise is suspect too
        house.analyst.post(f"/api/v1/suspects/{Suspect.objects.latest('id').pk}/confirm/", {"reason": "It is right."})
        house.approve()
    assert house.stands() == (44, 0, 1)
    assert not Movement.objects.get().shown_at


def test_a_suspect_fall_completes_a_return_once_it_is_confirmed(desk):
    house = Dealer(desk).opens_with(400)
    house.ask_back("ALDER-D", 6)
    house.approve()
    house.balance(NINE, 40)
    assert house.stands() == (34, 0, 1)
    house.confirm()
    assert house.stands() == (40, 0, 0)


def test_a_suspect_fall_shows_a_return_that_the_bank_has_paid(desk):
    house = Dealer(desk).opens_with(400)
    house.ask_back("ALDER-D", 6)
    house.approve()
    debit = {"booked_at": f"{TUE} 08:55", "bank_reference": "B1", "amount": -6 * M, "remittance": "ALDER-D"}
    house.send(NINE, bank=[debit])
    house.balance(TEN, 40)
    assert house.stands() == (40, 0, 1)


def test_a_rise_undoes_a_suspect_fall_until_that_is_confirmed(desk):
    house = Dealer(desk).opens_with(3000)
    house.balance(NINE, 40)
    house.balance(TEN, 3000)
    assert house.stands() == (3000, 0, 1)
    house.confirm()
    assert house.stands() == (40, 0, 1)


def test_a_first_balance_in_doubt_is_not_the_accounts_first(desk):
    house = Dealer(desk)
    house.open(deposits=deposits(MON, ALDER_S=212, BIRCH_S=20))
    house.balance(NINE, 100)
    doubt = Finding("deposits", "columns", "ALDER-D", AsOf.parse(NINE), "", "", "", layout="a layout")
    house.balance(TEN, 40)
    doubts = Doubts()
    doubts.by_account = {"ALDER-D": [doubt]}
    found = counted_balances(current_book(), "GSD", ["ALDER-D"], None, striking_times("GSD"), doubts)
    assert [balance.quantities for _, balance in found["ALDER-D"]] == [{"CASH": 40 * M}]


def test_a_check_that_runs_late_explains_the_rise_that_paid_it(desk):
    house = Dealer(desk)
    house.open(var=[row | {"var": 2 * M} for row in book(MON)["var"]], deposits=deposits(MON, ALDER_D=0.5))
    house.balance(TEN, 6)
    assert len(house.suspects()) == 1
    house.send(prices=prices(f"{TUE} 09:45", 96))
    house.run(f"{TUE} 09:45")
    assert not house.suspects()


def test_an_approved_return_explains_a_fall_so_the_old_balance_is_suspect_if_it_comes_again(desk):
    house = Dealer(desk).opens_with(3000)
    house.ask_back("ALDER-D", 2960)
    house.approve()
    house.balance(NINE, 40)
    assert house.stands() == (40, 0, 0)
    house.balance(TEN, 3000)
    assert house.stands() == (40, 0, 1)


def test_a_fall_that_equals_a_pending_request_completes_no_approved_return(desk):
    house = Dealer(desk).opens_with(50)
    house.ask_back("ALDER-D", 1)
    house.approve()
    house.ask_back("ALDER-D", 4)
    house.balance(NINE, 46)
    assert house.stands() == (45, 0, 0)
    house.at(TEN)
    approvals.reject(desk.approver, Proposal.objects.latest("id"), "Not agreed.")
    assert house.stands() == (45, 0, 0)


def test_a_cycle_stores_the_deposit_that_counts_and_is_run_again_once_it_is_confirmed(house, capsys):
    house.balance(NINE, 100)
    house.send(NOON, **book(NOON))
    assert (house.deposit_at_the_cycle(), house.owed()) == (10, 20)
    house.confirm()
    assert (house.deposit_at_the_cycle(), house.owed()) == (100, 0)
    assert not main(["verify"]), capsys.readouterr()


@pytest.mark.parametrize(("slip", "owed"), [(1, 11), (100, 2)])
def test_a_suspect_balance_keeps_no_call_that_a_sound_cycle_cuts(house, slip, owed):
    house.balance(NINE, slip)
    lower = [row | {"var": 12 * M} if row["account"] == "ALDER-D" else row for row in book(NOON)["var"]]
    house.send(NOON, **book(NOON) | {"var": lower})
    assert house.stands()[1:] == (owed, 1)


def test_the_ledger_says_why_and_only_staff_see_the_suspect(house):
    house.balance(NINE, 100)
    suspect = url_of(Suspect.objects.get())
    page = house.desk.browser(house.desk.viewer).get(staff_url("ledger", account="ALDER-D"))
    assert "The last sound balance is of 2026-03-02 close" in text_of(page)
    assert suspect in page.content.decode()
    own = house.desk.browser(house.desk.alder).get("/portal/ledger/?account=ALDER-D")
    assert "Money in doubt" in text_of(own)
    assert suspect not in own.content.decode()


def shown_as_cleared():
    return list(corrections.cleared_by_money(rehearsals.latest(Proposal.objects.latest("id")).effects).values())


def test_the_approver_of_a_suspect_balance_is_not_told_that_it_pays(house):
    house.at(NINE)
    house.post(house.analyst, deposits=deposits(NINE, ALDER_D=100))
    assert shown_as_cleared() == []


def test_the_approver_of_its_correction_is_told_what_that_pays(house):
    house.balance(NINE, 100)
    house.post(house.analyst, deposits=deposits(NINE, ALDER_D=30))
    assert shown_as_cleared() == [20_000_000]


class TestCollateral:
    @pytest.fixture
    def house(self, desk):
        return Dealer(desk).opens_with(10, collateral=collateral(MON, CASH=6, NOTE=4))

    @pytest.mark.parametrize("slip", [{"CASH": 6, "NOTE": 400}, {"CASH": 6000, "NOTE": 4000}])
    def test_a_slip_in_par_pays_nothing(self, house, slip):
        held, owed, _ = house.stands()
        house.send(NINE, collateral=collateral(NINE, **slip))
        assert house.stands() == (held, owed, 1)

    def test_deposits_in_its_place_count_as_the_collateral_did(self, house):
        held, owed, _ = house.stands()
        house.balance(NINE, 30)
        house.balance(TEN, 31)
        house.send(NOON, **book(NOON))
        assert house.stands() == (held, owed, 1)
        assert house.deposit_at_the_cycle() == held
        house.confirm()
        assert house.stands() == (31, 0, 0)

    def test_a_suspect_price_raises_its_value_only_once_confirmed(self, house, capsys):
        held, _, _ = house.stands()
        house.send(NOON, **book(NOON) | {"prices": prices(NOON, 115)})
        assert (house.stands()[0], house.deposit_at_the_cycle()) == (held, held)
        page = house.desk.browser(house.desk.viewer).get(staff_url("collateral", account="ALDER-D"))
        assert "The price of NOTE" in text_of(page)
        house.confirm()
        assert Proposal.objects.get(kind="suspect_confirmation").status == "approved"
        assert house.stands()[0] == house.deposit_at_the_cycle() > held
        assert not main(["verify"]), capsys.readouterr()


def test_nothing_is_returned_to_an_account_that_a_close_left_out_until_it_has_a_balance(desk):
    house = Dealer(desk).opens_with(50)
    house.send(f"{TUE} 18:00", **book(TUE), deposits=deposits(TUE, ALDER_S=220, BIRCH_S=20))
    house.tick(f"{WED} 08:00")
    alerts = Alert.objects.filter(cleared_at=None, message__contains="leave out ALDER-D.")
    assert alerts.count() == 1
    assert "left out ALDER-D" in house.ask_back("ALDER-D").content.decode()
    assert house.ask_back("ALDER-S").status_code < 300
    assert house.stands() == (50, 0, 0)
    house.balance(f"{WED} 08:30", 50)
    assert not alerts.exists()
    assert house.ask_back("ALDER-D").status_code < 300
