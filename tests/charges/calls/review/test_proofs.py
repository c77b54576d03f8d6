"""ALDER-D is long $100m of NOTE at 100. Noon's cycle ends the morning's relief."""

import datetime as dt
import re
from collections import Counter
from decimal import Decimal

import pytest

from charges.calls.models import Call, Proof
from charges.calls.relief import many_calls, waivers
from charges.calls.review.proofs import follow_proofs
from charges.desk.deliveries import withdrawal
from charges.feeds.models import Delivery
from margin_admin.clock import now
from margin_admin.errors import Refusal
from margin_admin.governance import approvals, audit
from margin_admin.governance.models import Alert, Proposal
from margin_admin.pages.links import url_of
from tests.charges.calls.crowd import M, sixty_calls
from tests.desk import cycle, text_of


def waive(desk, reason="price_error", security="NOTE", **more):
    relief = waivers.request_relief(desk.analyst, desk.call, reason, "An error.", security=security, **more)
    approvals.approve(desk.approver, relief.proposal)
    desk.tick()
    return relief


def noon(desk, **figures):
    desk.at("2026-03-03 12:05")
    desk.deliver(**cycle("2026-03-03 12:00", **figures))
    desk.run()
    desk.wait(5)


def restate(desk, as_of, price):
    desk.deliver(prices=f"as_of,security,price\n{as_of},NOTE,{price}")
    desk.run()
    desk.wait(5)
    return Delivery.objects.first()


def withdraw(desk, delivery):
    approvals.approve(desk.approver, withdrawal.request(desk.analyst, delivery, "The wrong file."))
    desk.run()
    desk.wait(5)


def hold(desk, time, quantity, contract_price):
    as_of = f"2026-03-03 {time}"
    row = f"{as_of},ALDER-D,NOTE,{quantity},{contract_price}"
    desk.at(as_of)
    desk.deliver(positions=f"as_of,account,security,quantity,contract_price\n{row}")
    desk.move(as_of, 100)
    desk.tick()


def verdict():
    return Proof.objects.get().verdict


@pytest.mark.parametrize(
    ("price", "expected"),
    [(101, "put_right"), (99.6, "put_right"), (99.59, "partly"), (98.4, "partly"), (98.39, "not_put_right")],
)
def test_a_price_is_put_right_if_four_fifths_of_the_error_have_gone_by_the_next_cycle(called, price, expected):
    waive(called)
    assert verdict() == "not_yet"
    noon(called, price=price)
    proof = Proof.objects.get()
    assert (proof.verdict, proof.wrong, proof.right, proof.seen) == (expected, 98, 100, price)


@pytest.mark.parametrize(("price", "expected"), [(102, "put_right"), (980, "not_put_right")])
def test_a_price_that_is_further_out_the_other_way_is_not_put_right(called, price, expected):
    waive(called)
    noon(called, price=price)
    assert verdict() == expected


def test_the_page_and_the_trail_have_the_figures(called):
    relief = waive(called, security=" note ", remedy="The vendor will resend by 10:00.")
    called.move("2026-03-03 09:30", 99.9)
    assert "Put right so far" in text_of(called.browser(called.viewer).get(url_of(relief)))  # before any tick
    noon(called, price=99.9)
    page = text_of(called.browser(called.viewer).get(url_of(relief)))
    assert "Price 98 Should have been 100 (as at the cycle of 2026-03-02 close)" in page
    assert "When the relief ended 99.9, as of 2026-03-03 12:00 Share put right 95%" in page
    assert "The vendor will resend by 10:00." in page
    last = audit.history(relief).filter(action="relief.judged").first()
    assert (last.reason, last.changes[1]["seen"]) == ("Put right in time", 99.9)


def test_the_askers_figure_allows_for_a_real_move(called):
    waive(called, should_be=Decimal(99))
    noon(called, price=99)
    assert verdict() == "put_right"


def test_a_price_that_comes_back_and_is_wrong_again_is_not_put_right(called):
    waive(called)
    called.move("2026-03-03 09:30", 100)
    called.tick()
    assert verdict() == "right_so_far"
    noon(called, price=98)
    assert verdict() == "not_put_right"


def test_what_happens_after_it_expires_does_not_count(called):
    waive(called, expires_at=now() + dt.timedelta(minutes=10))
    called.wait(10)
    assert verdict() == "not_put_right"
    called.move("2026-03-03 09:30", 100)
    noon(called, price=100)
    assert verdict() == "not_put_right"


@pytest.mark.parametrize(("minutes", "expected"), [(5, "put_right"), (15, "late")])
def test_a_correction_of_the_price_itself_counts_by_when_it_came(called, minutes, expected):
    waive(called, expires_at=now() + dt.timedelta(minutes=10))
    called.clock.move_to(now() + dt.timedelta(minutes=minutes))  # and the scheduler has not seen it end
    restate(called, "2026-03-03 09:15", 100)
    called.wait(10)
    assert verdict() == expected


def test_withdrawing_the_bad_price_puts_it_right(called):
    bad = Delivery.objects.first()
    waive(called, expires_at=now() + dt.timedelta(minutes=10))
    withdraw(called, bad)
    called.wait(10)
    assert verdict() == "put_right"


def test_the_error_may_be_the_last_cycles(called):
    waive(called)
    restate(called, "2026-03-02", 98)
    noon(called, price=98)
    assert (verdict(), Proof.objects.get().right) == ("put_right", 98)


def test_it_follows_a_later_correction_and_its_withdrawal_and_tells_of_a_review_that_is_outdated(called):
    relief = waive(called)
    noon(called, price=100)
    waivers.review(called.second_analyst, relief, "It came back.", "justified")
    correction = restate(called, "2026-03-03 12:00", 98)
    assert verdict() == "not_put_right"
    assert "has been reviewed, but its error in NOTE" in Alert.objects.get(key__startswith="proof").message
    withdraw(called, correction)
    assert verdict() == "put_right"


def test_it_is_open_again_if_the_cycle_that_ended_it_is_voided(called):
    waive(called)
    noon(called, price=100)
    withdraw(called, Delivery.objects.first())
    assert (verdict(), Proof.objects.get().ended_at) == ("not_yet", None)


def test_a_tick_with_no_news_records_nothing(called):
    relief = waive(called)
    noon(called, price=100)
    events = audit.history(relief).count()
    called.move("2026-03-03 13:00", 90)
    called.wait(5)
    assert (verdict(), audit.history(relief).count()) == ("put_right", events)


@pytest.mark.parametrize(
    ("quantity", "contract_price", "expected"),
    [(100 * M, 100, "right_so_far"), (200 * M, 100, "right_so_far"), (100 * M, 102, "not_yet")],
    ids=["cancelled", "its price amended", "sold again at the market, so the loss stands"],
)
def test_a_trade_off_the_market_is_put_right_when_its_loss_has_gone(desk, quantity, contract_price, expected):
    desk.open_book()
    hold(desk, "09:15", 200 * M, 101)
    waive(desk, "trade_error")
    hold(desk, "09:30", quantity, contract_price)
    proof = Proof.objects.get()
    assert (proof.verdict, proof.wrong, proof.quantity, proof.seen_quantity) == (expected, 2 * M, 200 * M, quantity)
    api = desk.api(desk.viewer)
    given = api.get(f"/api/v1/waivers/{proof.pk}/").json()["proof"]
    assert (given["unit"], given["wrong"]) == ("dollars", "2000000.00")
    judged = api.get("/api/v1/events/?action=relief.judged").json()["results"]
    assert [event["after"]["seen"] for event in judged] == ["0.00"] * (expected != "not_yet")


@pytest.mark.parametrize(
    ("should_be", "par", "expected"),
    [(50 * M, 50 * M, "put_right"), (50 * M, 0, "not_put_right"), (None, 0, "put_right"), (None, 50 * M, "partly")],
)
def test_a_position_older_than_the_cycle_is_all_in_error_unless_the_asker_says(called, should_be, par, expected):
    waive(called, "trade_error", should_be=should_be and Decimal(should_be))
    noon(called, price=100, par=par)
    assert verdict() == expected


def test_an_account_that_is_missing_from_the_next_cycle_has_reversed_nothing(called):
    waive(called, "trade_error")
    feeds = cycle("2026-03-03 12:00")
    called.at("2026-03-03 12:05")
    called.deliver(**{feed: re.sub(r".*ALDER-D.*\n", "", rows) for feed, rows in feeds.items()})
    called.run()
    called.wait(5)
    proof = Proof.objects.get()
    assert (proof.verdict, proof.seen, str(proof.seen_as_of)) == ("not_put_right", 100 * M, "2026-03-02")


def test_a_price_that_comes_back_reverses_no_trade(called):
    waive(called, "trade_error")
    noon(called, price=100)
    assert verdict() == "not_put_right"


@pytest.mark.parametrize(
    ("said", "problem"),
    [
        ({"security": "NOET"}, "There is no security NOET"),
        ({"security": "BOND"}, "BOND was not held there"),
        ({"reason": "other"}, "Only a trade error or a price error"),
        ({"should_be": Decimal(98)}, "was 98 already"),
        ({"should_be": Decimal(0)}, "must be above 0"),
        ({"security": "", "should_be": Decimal(99)}, "Name the security"),
    ],
)
def test_grounds_that_could_never_be_proved_are_refused(called, said, problem):
    with pytest.raises(Refusal, match=problem):
        waive(called, **said)
    assert not Proposal.objects.exists()


def test_each_call_of_a_joint_request_has_its_own_proof(desk):
    def positions(as_of, sponsored, birch):
        return f"""as_of,account,participant,security,quantity,contract_price
            {as_of},ALDER-D,,NOTE,{100 * M},{sponsored[0]}
            {as_of},ALDER-S,FUND,NOTE,{100 * M},{sponsored[1]}
            {as_of},BIRCH-S,FUND,BOND,{100 * M},{birch}"""

    desk.open_book(positions=positions("2026-03-02", (100, 100), 100))
    for as_of, prices in (("2026-03-03 09:15", (103, 103)), ("2026-03-03 09:30", (100, 103))):
        desk.at(as_of)
        desk.deliver(positions=positions(as_of, prices, 103))
        desk.move(as_of, 100)
        if not Proposal.objects.exists():
            calls = list(Call.objects.all())
            asked = many_calls.request_relief(desk.analyst, calls, Decimal(100), "trade_error", "Bad.", security="NOTE")
            approvals.approve(desk.approver, asked)
    desk.tick()
    verdicts = dict(Proof.objects.values_list("relief__call__account", "verdict"))
    assert verdicts == {"ALDER-D": "right_so_far", "ALDER-S": "not_yet", "BIRCH-S": "not_held"}
    page = text_of(desk.browser(desk.viewer).get(url_of(asked)))
    assert "Did not hold the security 1 Not put right yet 1 Put right so far 1" in page


def test_sixty_proofs_are_judged_in_a_few_queries(desk, django_assert_max_num_queries):
    sixty_calls(desk)
    calls = list(Call.objects.all())
    asked = many_calls.request_relief(desk.analyst, calls, Decimal(10), "price_error", "Bad.", security="NOTE")
    approvals.approve(desk.approver, asked)
    desk.move("2026-03-03 09:30", 100)
    with django_assert_max_num_queries(30):
        follow_proofs()
    assert Counter(Proof.objects.values_list("verdict", flat=True)) == {"right_so_far": 50, "not_held": 10}
