"""Returns and substitutions through the API. ALDER-D needs $30m, and has $100m of cash unless a test says more."""

from decimal import Decimal

import pytest
from django.core import mail

from charges.calls.ledger.settling import settle
from charges.calls.models import Call, Movement
from charges.calls.movements import debits
from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import history, locked
from margin_admin.governance.models import Alert, Proposal
from margin_admin.governance.roles import WORKER
from margin_admin.pages.links import staff_url, url_of
from tests.charges.desk.house import HOLDERS, MON, REQUIRED, TUE, WED, House, M, book, prices
from tests.desk import text_of


class Treasury(House):
    def open_with(self, millions=100, **feeds):
        amounts = REQUIRED | {"ALDER-D": millions * M, "ALDER-S": 300 * M, "BIRCH-S": 100 * M}
        self.open(deposits=[{"as_of": MON, "account": key, "amount": each} for key, each in amounts.items()], **feeds)
        self.at(f"{TUE} 09:00")
        return self

    def ask(self, account="ALDER-D", by=None, **millions):
        legs = [{"security": name, "quantity": str(round(each * M))} for name, each in millions.items()]
        by = self.desk.api(by or self.desk.alder)
        answer = by.post("/api/v1/collateral-requests/", {"account": account, "legs": legs})
        assert answer.status_code == 202, answer.content
        return Proposal.objects.get(pk=answer.json()["id"])

    def by_one(self, request):
        """Its status once one approver has approved it."""
        approvals.approve(self.desk.approver, request)
        return request.status

    def balance(self, time, millions, arrives=None):
        rows = [{"as_of": f"{TUE} {time}", "account": "ALDER-D", "amount": round(millions * M)}]
        return self.send(f"{TUE} {arrives or time}", deposits=rows)

    def hold(self, time, **millions):
        same = {"as_of": f"{TUE} {time}", "account": "ALDER-D"}
        rows = [same | {"security": name, "quantity": round(each * M)} for name, each in millions.items()]
        self.send(f"{TUE} {time}", collateral=rows)

    def pay(self, millions):
        payment = {"account": "ALDER-D", "amount": str(millions * M), "reference": "Wire 1"}
        assert self.feed.post("/api/v1/payments/", payment).status_code == 201

    def debit(self):
        with locked():
            movement = debits.awaiting_debit(["ALDER-D"])[0]
            debits.note_debit(WORKER, movement, now())
            settle(WORKER, ["ALDER-D"], movement.asked_at, cash_moved=True)
        return movement

    def cancel(self, movement):
        return self.analyst.post(f"/api/v1/movements/{movement.pk}/cancel/", {"reason": "Not wanted."})

    def held(self):
        return Decimal(self.get("ledgers/ALDER-D/")["held"]) / M

    def statuses(self):
        return [each["status"] for each in sorted(self.get("movements/"), key=lambda each: each["id"])]

    def letters(self):
        self.desk.work()
        return [letter for letter in mail.outbox if "margin@alder.example" in letter.to]


@pytest.fixture
def house(desk):
    return Treasury(desk).open_with()


def unapproved_alerts():
    return Alert.objects.filter(key__startswith="left unapproved", cleared_at=None).count()


@pytest.mark.parametrize("is_the_return_first", [True, False])
def test_paying_a_return_does_not_complete_a_substitution(house, is_the_return_first):
    house.hold("08:00", CASH=100)
    movements = [{"CASH": -65}, {"CASH": -4, "NOTE": 4.4}]
    for legs in movements if is_the_return_first else reversed(movements):
        house.ask(**legs)
        house.approve()
    house.hold("10:00", CASH=35)
    assert (house.owed(), house.held()) == (0, 35)
    assert house.statuses() == (["shown", "set_aside"] if is_the_return_first else ["set_aside", "shown"])


def test_a_return_that_the_bank_shows_just_before_its_approval_is_not_taken_twice(house):
    house.ask(CASH=-40)
    house.at(f"{TUE} 09:20")
    house.approve()
    house.balance("09:10", 60, arrives="09:25")
    assert (house.held(), house.owed(), house.statuses()) == (60, 0, ["shown"])
    assert [event.action for event in history(Movement.objects.get())] == ["movement.shown", "movement.approved"]


def test_a_fall_that_arrives_before_the_approval_is_an_alert_and_then_the_return(house):
    request = house.ask(CASH=-45)
    house.balance("09:10", 55)
    assert (house.held(), unapproved_alerts()) == (55, 1)
    assert "This has left already" in text_of(house.desk.browser(house.desk.approver).get(url_of(request)))
    house.approve()  # though only $25m of excess is left
    assert (house.held(), house.statuses(), unapproved_alerts()) == (55, ["shown"], 0)


def test_one_fall_lets_only_one_of_two_like_requests_past_the_tests(house):
    first, second = house.ask(CASH=-45), house.ask(by=house.desk.analyst, CASH=-45)
    house.balance("09:10", 55)
    house.by_one(second)
    with pytest.raises(Conflict, match="short in total"):
        house.by_one(first)


def test_a_fall_before_the_asking_is_not_the_return(house):
    house.balance("09:00", 80)
    house.ask(CASH=-20)
    house.approve()
    assert (house.held(), house.statuses()) == (60, ["set_aside"])


def test_correcting_the_balance_sets_the_return_aside_again(house):
    house.ask(CASH=-40)
    house.balance("09:10", 60)
    house.approve()
    house.balance("09:10", 100, arrives="09:30")
    assert (house.held(), house.statuses()) == (60, ["set_aside"])


def test_withdrawing_the_balance_clears_the_alert(house):
    house.ask(CASH=-40)
    house.withdraw(house.balance("09:10", 60))
    assert (house.held(), unapproved_alerts()) == (100, 0)


def test_securities_that_leave_before_the_approval_are_not_taken_twice(house):
    house.hold("08:00", CASH=40, NOTE=60)
    house.at(f"{TUE} 09:00")
    house.ask(NOTE=-40)
    house.hold("09:10", CASH=40, NOTE=20)
    held = house.held()
    house.approve()
    assert (house.held(), house.statuses()) == (held, ["shown"])


def test_a_return_of_what_paid_a_call_no_longer_takes_that_payment_back_once_approved(house):
    house.send(f"{TUE} 09:15", prices=prices(f"{TUE} 09:15", 90))
    house.tick(f"{TUE} 09:30")
    house.balance("09:35", 110)
    assert Call.objects.get(account="ALDER-D").paid == 10 * M
    house.ask(CASH=-10)
    house.balance("09:45", 100)
    assert house.owed() == 10
    house.approve()
    assert (house.held(), house.owed()) == (100, 0)


def test_a_call_that_only_the_unapproved_fall_raised_is_cancelled_and_not_paid(house):
    request = house.ask(CASH=-45)
    house.at(f"{TUE} 09:05")
    house.pay(30)
    house.at(f"{TUE} 09:06")
    house.by_one(house.ask(CASH=-4))
    house.send(f"{TUE} 12:01", **book(f"{TUE} 12:00") | {"var": raised_var(f"{TUE} 12:00", 50)})
    house.balance("12:10", 55)  # which puts the payment in doubt
    call = Call.objects.get(account="ALDER-D")
    assert call.owed
    approvals.approve(house.desk.senior, request)
    call.refresh_from_db()
    assert (call.status, call.paid, house.held()) == ("cancelled", 0, 81)


def raised_var(as_of, millions):
    """At noon the rise is charged twice, since it is also the differential."""
    return [row | {"var": millions * M} if row["account"] == "ALDER-D" else row for row in book(as_of)["var"]]


def test_a_call_for_what_was_set_aside_is_cancelled_with_the_return(house):
    house.by_one(house.ask(CASH=-45))
    house.send(f"{TUE} 12:01", **book(f"{TUE} 12:00") | {"var": raised_var(f"{TUE} 12:00", 44)})
    assert house.owed() == 3
    house.cancel(Movement.objects.get())
    house.approve()
    call = Call.objects.get(account="ALDER-D")
    assert (call.status, call.paid, house.held()) == ("cancelled", 0, 100)


@pytest.mark.parametrize("wired", [10, 20, 30])
def test_a_return_and_a_recorded_payment_may_be_netted_in_one_balance(house, wired):
    house.by_one(house.ask(CASH=-20))
    house.pay(wired)
    house.balance("10:00", 80 + wired)
    assert (house.held(), house.statuses()) == (80 + wired, ["shown"])
    assert house.get("payments/")[0]["is_shown"]


@pytest.mark.parametrize("is_reversed_first", [True, False])
def test_a_recalled_wire_is_no_part_of_a_return(house, is_reversed_first):
    def reverse():
        house.analyst.post(f"/api/v1/payments/{house.get('payments/')[0]['id']}/reverse/", {"reason": "Recalled."})
        house.approve()

    house.by_one(house.ask(CASH=-20))
    house.pay(5)
    house.balance("09:10", 105)
    house.at(f"{TUE} 09:15")
    if is_reversed_first:
        reverse()
    house.balance("09:20", 100)
    if not is_reversed_first:
        reverse()
    house.balance("09:30", 100)
    assert house.held() == 80


def test_what_the_bank_has_paid_cannot_be_cancelled_and_the_next_balance_shows_it(house):
    house.by_one(house.ask(CASH=-20))
    assert house.cancel(Movement.objects.get()).status_code == 202
    house.at(f"{TUE} 09:30")
    movement = house.debit()
    with pytest.raises(Conflict, match="the bank has paid it"):
        house.approve()
    assert (house.cancel(movement).status_code, house.held(), house.statuses()) == (409, 80, ["paid"])
    house.balance("10:00", 103)  # with a wire that nobody recorded
    assert (house.held(), house.statuses()) == (103, ["shown"])


def test_a_large_return_needs_a_senior_approver(house):
    request = house.ask(CASH=-50)
    assert (house.by_one(request), house.held()) == ("pending", 100)
    approvals.approve(house.desk.senior, request)
    assert house.held() == 50


def test_returns_add_up_over_a_members_accounts_when_they_are_approved(house):
    first, second = house.ask(CASH=-30), house.ask("ALDER-S", CASH=-20)
    of_another_member = house.ask("BIRCH-S", house.desk.birch, CASH=-49)
    assert [house.by_one(each) for each in (first, of_another_member, second)] == ["approved", "approved", "pending"]
    assert house.by_one(house.ask(CASH=1)) == "approved"


def test_they_add_up_over_divisions_too(desk):
    house = Treasury(desk).open_with(accounts=HOLDERS["accounts"] + "\nALDER-N,ALDER,NSCC,cns")
    house.send(deposits=[{"as_of": MON, "account": "ALDER-N", "amount": 40 * M}])
    assert house.by_one(house.ask("ALDER-N", CASH=-30)) == "approved"
    assert house.by_one(house.ask(CASH=-20)) == "pending"


def test_yesterdays_and_cancelled_returns_do_not_count(house):
    house.by_one(house.ask(CASH=-30))
    house.send(f"{TUE} 18:00", **book(TUE))
    house.at(f"{WED} 08:00")
    assert house.by_one(house.ask("ALDER-S", CASH=-30)) == "approved"
    house.cancel(Movement.objects.first())
    house.approve()
    assert house.by_one(house.ask("ALDER-S", CASH=-31)) == "approved"


@pytest.mark.parametrize(
    ("legs", "status"),
    [({"NOTE": -50}, "pending"), ({"NOTE": -60, "CASH": 60}, "approved"), ({"NOTE": -60, "CASH": 1}, "pending")],
)
def test_securities_count_at_their_market_value_less_what_replaces_them(house, legs, status):
    house.hold("08:00", CASH=40, NOTE=60)
    assert house.by_one(house.ask(**legs)) == status


def test_the_member_is_told_that_an_analysts_request_is_rejected_and_why(house):
    approvals.reject(house.desk.approver, house.ask(by=house.desk.analyst, CASH=-5), "Not this week.")
    (letter,) = house.letters()
    assert letter.subject == "Rejected: ALDER-D: return $5,000,000 of cash"
    assert "Not this week." in letter.body and "/portal/collateral/?account=ALDER-D" in letter.body


def test_the_member_is_told_of_an_approval_and_a_cancellation_but_not_the_staffs_reasons(house):
    house.ask(by=house.desk.analyst, CASH=-5)
    house.approve()
    house.cancel(Movement.objects.get())
    house.approve()
    approved, cancelled = house.letters()
    assert approved.subject.startswith("Approved") and "Checked." not in approved.body
    assert cancelled.subject.startswith("Cancelled") and "Not wanted." not in cancelled.body


def test_a_member_sees_only_its_own_movements_and_cannot_cancel_them(house):
    house.by_one(house.ask(CASH=-5))
    alder, birch = house.desk.api(house.desk.alder), house.desk.api(house.desk.birch)
    (own,) = house.get("movements/", alder)
    assert (own["kind"], own["legs"]) == ("return", [{"security": "CASH", "quantity": "-5000000.00"}])
    assert house.get("movements/", birch) == []
    assert birch.get(f"/api/v1/movements/{own['id']}/").status_code == 404
    assert alder.post(f"/api/v1/movements/{own['id']}/cancel/", {"reason": "No."}).status_code == 403


def test_the_ledgers_form_asks_for_a_return_of_cash_and_nothing_else(house):
    browser = house.desk.browser(house.desk.analyst)
    form = staff_url("return_excess", account="ALDER-D")
    assert "greater than $0" in text_of(browser.post(form, {"amount": "-5", "reason": "It asked."}))
    assert "At most $70,000,000.00" in text_of(browser.post(form, {"amount": "71m", "reason": "It asked."}))
    browser.post(form, {"amount": "5m", "reason": "It asked."})
    house.approve()
    movement = Movement.objects.get()
    assert movement.legs == {"CASH": -5 * M} and movement.reference in text_of(browser.get(url_of(movement)))
