"""What the ledger's steps say of a cycle's calls. $30 is required at 17:00, and times are minutes after that."""

import datetime as dt
from decimal import Decimal

from charges.calls.ledger.cash import work_out
from charges.calls.ledger.cycle_calls import judge
from charges.calls.ledger.facts import BalanceStruck, Cycle, IntradayCall, PaymentMade, PaymentReversed, Revalued
from charges.calls.models import Call
from charges.engine.deposits.worth import Minimums, Worth
from margin_admin.clock import AsOf

CLOSE = AsOf.parse("2026-03-02")
START = AsOf.parse("2026-03-02 17:00").instant


def at(minutes):
    return START + dt.timedelta(minutes=minutes)


def balance(minutes, dollars):
    return BalanceStruck(at(minutes), dollars * 100, "A balance")


def payment(minutes, dollars):
    return PaymentMade(at(minutes), minutes, dollars * 100, "", START, at(2000), at(2000), "A wire")


def call(key, minutes, dollars, **more):
    times = {"raised_at": at(minutes), "notified_at": at(minutes)}
    return Call(pk=key, as_of=CLOSE, called=Decimal(dollars), requirement=Decimal(30), **times, **more)


def findings(calls, *facts, requirement=30, named=None):
    cycle = Cycle(START, CLOSE.stamp, "cycle", requirement * 100, "The close")
    return judge(calls, work_out([cycle, *facts]).steps, named or {}, {})


def amounts(*arguments, **options):
    """Each call's dollars wrongly called, paid and owed."""
    return [(each.unfounded / 100, each.paid / 100, each.owed / 100) for each in findings(*arguments, **options)]


def test_a_better_price_of_collateral_lowers_a_call_and_pays_nothing():
    repriced = Revalued(at(90), Worth.of_cash(2400), "Prices", Minimums())
    assert amounts([call(1, 60, 10)], balance(0, 20), repriced) == [(4, 0, 6)]


def test_a_rerun_that_requires_less_neither_pays_nor_lowers():
    assert amounts([call(1, 60, 10)], balance(0, 20), requirement=25) == [(0, 0, 10)]


def test_what_was_overpaid_on_a_figure_since_corrected_may_be_taken_back():
    facts = balance(0, 20), balance(70, 30), balance(80, 25)
    assert amounts([call(1, 60, 10)], *facts, requirement=25) == [(0, 10, 0)]


def test_money_that_went_again_does_not_pay_for_a_later_correction():
    facts = balance(0, 24), balance(70, 34), balance(80, 24)
    assert amounts([call(1, 60, 10)], *facts) == [(4, 0, 6)]


def test_a_reversal_that_moves_a_debt_to_an_intraday_call_pays_no_shortfall():
    intraday = IntradayCall(at(-60), AsOf.of(at(-60)).stamp, "call 9", 400, 400, "A loss", at(-60))
    paid = balance(-70, 30), intraday, payment(-50, 4), balance(-40, 34)
    recalled = balance(10, 20), PaymentReversed(at(30), -50, 400, "", at(-50), "A recall")
    assert amounts([call(1, 20, 10)], *paid, *recalled) == [(4, 0, 6)]


def test_a_needless_payment_stays_on_record_when_the_member_takes_only_that_out():
    facts = balance(0, 24), balance(70, 34), balance(80, 30)
    assert amounts([call(1, 60, 10)], *facts) == [(0, 10, 0)]


def test_money_of_the_same_instant_pays_a_call_unless_the_call_allowed_for_it():
    facts = balance(0, 20), payment(60, 4)
    assert amounts([call(1, 60, 10)], *facts) == [(0, 4, 6)]
    assert amounts([call(1, 60, 6, money_counted=1)], *facts) == [(0, 0, 6)]


def test_a_payment_goes_to_the_call_that_it_names_and_otherwise_to_the_oldest():
    calls = [call(1, 60, 6), call(2, 70, 4)]
    facts = balance(0, 20), payment(80, 4)
    assert amounts(calls, *facts) == [(0, 4, 2), (0, 0, 4)]
    assert amounts(calls, *facts, named={80: 2}) == [(0, 0, 6), (0, 4, 0)]


def test_money_after_the_next_cycle_has_called_pays_no_earlier_call():
    assert amounts([call(1, 60, 10, overtaken_at=at(75))], balance(0, 20), balance(80, 30)) == [(0, 0, 10)]


def test_money_that_takes_the_place_of_a_reversed_wire_dates_the_payment():
    reversal = PaymentReversed(at(95), 70, 1000, "", at(70), "Its reversal")
    (found,) = findings([call(1, 60, 10)], balance(0, 20), payment(70, 10), payment(90, 10), reversal)
    assert (found.paid, found.paid_by.at) == (1000, at(90))
