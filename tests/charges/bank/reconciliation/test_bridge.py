import datetime as dt
import random
from decimal import Decimal

import pytest

from charges.bank.reconciliation.breaks import Break, Cause
from charges.bank.reconciliation.bridge import Day, DayFacts, Statement, reconcile

EVE, MON, TUE = (dt.date(2026, 3, day) for day in (1, 2, 3))
START = Day(EVE, {"A": Decimal(100), "B": Decimal(50)})


def after(before, closing, *entries, opening=None, a=100, b=50, more=(), **facts):
    """The next day, with one house account. Entries are (account, amount)."""
    day = before.day + dt.timedelta(days=1)
    statements = [Statement("HOUSE", day, opening, Decimal(closing)), *more]
    matched = [Break(Cause.CREDIT if amount > 0 else Cause.DEBIT, day, Decimal(amount), to) for to, amount in entries]
    facts.setdefault("cash", {"A": Decimal(a), "B": Decimal(b)})
    return reconcile(before, DayFacts(day, statements, matched=matched, **facts))


def breaks(day):
    return [(each.cause, each.account, each.amount, each.since) for each in day.breaks]


@pytest.mark.parametrize("entries", [[("A", 20)], [("A", 5), ("A", 15)], [("A", 30), ("A", -10)]])
def test_entries_that_the_balance_shows_leave_no_break(entries):
    day = after(START, 170, *entries, a=120)
    assert (day.difference, day.breaks) == (0, [])


def test_a_credit_is_a_break_until_balances_show_all_of_it():
    monday = after(START, 170, ("A", 20))
    assert (breaks(monday), monday.unexplained) == ([(Cause.CREDIT, "A", 20, MON)], 0)
    tuesday = after(monday, 170, a=115)
    assert breaks(tuesday) == [(Cause.CREDIT, "A", 5, MON)]
    assert not after(tuesday, 170, a=120).breaks


def test_a_wire_posted_to_the_wrong_account_is_two_breaks_though_the_totals_agree():
    day = after(START, 170, ("A", 20), b=70)
    assert day.difference == 0
    assert breaks(day) == [(Cause.CREDIT, "A", 20, MON), (Cause.RISE, "B", -20, MON)]


def test_a_rise_that_the_bank_never_saw_leaves_it_short_until_the_balance_falls_back():
    monday = after(START, 150, a=1000)
    assert (breaks(monday), monday.short, monday.unexplained) == ([(Cause.RISE, "A", -900, MON)], 900, 0)
    assert not after(monday, 150).breaks


def test_a_later_wire_of_the_same_amount_does_not_make_a_break_younger():
    tuesday = after(after(START, 170, ("A", 20)), 190, ("A", 20), a=120)
    assert breaks(tuesday) == [(Cause.CREDIT, "A", 20, MON)]


def test_a_fall_that_the_bank_has_not_paid_clears_with_its_debit():
    monday = after(START, 150, a=70)
    assert breaks(monday) == [(Cause.FALL, "A", 30, MON)]
    assert not after(monday, 120, ("A", -30), a=70).breaks


@pytest.mark.parametrize(("cause", "short"), [(Cause.RETURN, 0), (Cause.DEBIT, 30)])
def test_of_the_debits_that_no_balance_shows_only_an_approved_return_is_no_shortfall(cause, short):
    debit = Break(cause, MON, Decimal(-30), "A")
    day = reconcile(START, DayFacts(MON, [Statement("HOUSE", MON, None, Decimal(120))], START.cash, matched=[debit]))
    assert (day.breaks, day.short) == ([debit], short)


def test_an_unexplained_difference_is_aged_from_when_it_first_appeared():
    tuesday = after(after(START, 149), 147)
    assert breaks(tuesday) == [(Cause.UNEXPLAINED, "", -3, MON)]
    again = after(after(tuesday, 150), 151)
    assert breaks(again) == [(Cause.UNEXPLAINED, "", 1, again.day)]


def test_unmatched_entries_and_the_houses_own_explain_a_difference():
    monday = after(START, 155, unmatched=Decimal(7), of_the_house=Decimal(-2))
    assert (monday.difference, monday.unexplained) == (5, 0)
    assert after(monday, 155, unmatched=Decimal(7)).unexplained == 0


def test_a_missing_day_stays_a_break_though_the_balance_agrees():
    tuesday = after(after(START, 150), 150, opening=Decimal(140))
    assert breaks(after(tuesday, 150, opening=Decimal(150))) == [(Cause.MISSING_DAY, "HOUSE", -10, TUE)]


def test_a_days_statement_sent_again_under_another_name_is_no_missing_day():
    again = Statement("HOUSE", MON, Decimal(130), Decimal(150))
    assert not after(START, 150, opening=Decimal(130), more=[again]).breaks


def test_house_accounts_add_up_and_each_needs_its_statement_until_it_is_emptied():
    monday = after(START, 110, more=[Statement("OTHER", MON, None, Decimal(40))])
    assert (monday.at_bank, monday.breaks) == (150, [])
    wednesday = after(after(monday, 110), 110)
    assert breaks(wednesday) == [(Cause.NO_STATEMENT, "OTHER", None, TUE)]
    emptied = after(monday, 150, more=[Statement("OTHER", TUE, None, Decimal(0))])
    assert not after(emptied, 150).breaks


def test_a_statement_that_names_no_account_is_never_added_to_those_that_do():
    unnamed = Statement("", TUE, None, Decimal(150))
    tuesday = reconcile(after(START, 150), DayFacts(TUE, [unnamed], START.cash))
    wednesday = after(tuesday, 150)
    assert (tuesday.at_bank, tuesday.breaks) == (wednesday.at_bank, wednesday.breaks) == (150, [])


def test_nothing_is_reconciled_without_balances():
    assert breaks(after(Day(EVE, {}), 0, cash={})) == [(Cause.NO_BALANCES, "", None, MON)]
    assert breaks(after(START, 150, has_balances=False)) == [(Cause.NO_BALANCES, "", None, MON)]


def test_a_first_balance_shows_its_credits_and_is_no_rise():
    assert not after(Day(EVE, {}), 150, ("A", 20)).breaks
    false_money = after(START, 150, cash={**START.cash, "NEW": Decimal(9)})
    assert breaks(false_money) == [(Cause.UNEXPLAINED, "", -9, MON)]


def test_an_accepted_break_stays_in_the_bridge_and_hides_no_other():
    (own_money,) = after(START, 160).breaks
    monday = after(START, 160, accepted=[own_money.key])
    assert (monday.breaks, monday.accepted) == ([], 10)
    assert breaks(after(monday, 159)) == [(Cause.UNEXPLAINED, "", -1, TUE)]
    assert breaks(after(START, 161, accepted=[own_money.key])) == [(Cause.UNEXPLAINED, "", 11, MON)]


@pytest.mark.parametrize("seed", range(10))
def test_each_accounts_breaks_are_what_the_bank_has_of_it_less_its_cash(seed):
    chance = random.Random(seed)
    day = START
    at_bank = dict(START.cash)
    for _ in range(30):
        entries = [(chance.choice("AB"), chance.choice([-10, -5, 5, 10, 25])) for _ in range(chance.randrange(4))]
        for account, amount in entries:
            at_bank[account] += amount
        a, b = (at_bank[account] + chance.choice([0, 0, -5, 10]) for account in "AB")
        day = after(day, sum(at_bank.values()), *entries, a=a, b=b)
        assert day.unexplained == 0
        for account in "AB":
            own = [each.amount for each in day.breaks if each.account == account]
            assert (sum(own), bool(own)) == (
                at_bank[account] - day.cash[account],
                at_bank[account] != day.cash[account],
            )
