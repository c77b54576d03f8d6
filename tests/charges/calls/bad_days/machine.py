"""A clearing house on bad days, as a state machine. One seed gives one story, which can be played again."""

import datetime as dt
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from random import Random

from django.db import transaction

from charges.calls.lateness.record import lateness_of
from charges.calls.ledger.reported import striking_times
from charges.calls.lifecycle import release
from charges.calls.models import Call
from charges.feeds.store import book
from margin_admin.clock import AsOf, now
from tests.charges.calls.bad_days.checks import Checks, owed
from tests.charges.calls.bad_days.market import PAR, M, Market
from tests.charges.calls.bad_days.money import Money
from tests.charges.calls.bad_days.news import PLEDGER, News
from tests.charges.calls.bad_days.truth import Account, Holdings
from tests.desk import REFERENCE

PARAMETERS = "[gsd.calls]\nsenior_threshold = 1e11"  # so that one approver is enough for relief
# Before a weekend, the change of clocks, a month's end and a holiday.
FIRST_DAYS = ["2026-03-02", "2026-03-05", "2026-03-30", "2026-05-21"]
_LAST_TURN = dt.timedelta(minutes=80)  # before a close, so that its balance is an hour after any mistaken record


@contextmanager
def undone():
    try:
        with transaction.atomic():
            yield
            transaction.set_rollback(True)
    finally:
        book.forget()


class BadDays:
    def __init__(self, desk, seed):
        self.desk = desk
        self.dice = Random(seed)
        self.story = []
        self.tally = Counter()
        self.is_rehearsing = False
        self.truth = {name: Account(Holdings(Decimal(8 * M), Decimal(3 * M * (name == PLEDGER)))) for name in PAR}
        self.closes = []
        self.struck_at = striking_times("GSD")
        self.market = market = Market(desk, self.dice, self.note)
        self.news = news = News(desk, self.dice, self.note, self.truth)
        self.money = money = Money(market, news, self.struck_at)
        self.checks = Checks(money, self.closes)
        self.rules = {
            self.an_hour_passes: 4,
            market.the_price_moves: 8,
            market.a_call_is_sent_on_a_wrong_price: 3,
            market.a_price_is_corrected: 3,
            market.a_price_is_withdrawn: 2,
            market.relief_is_granted: 2,
            market.calls_that_are_too_high_are_lowered: 10,
            news.a_late_fact_arrives: 14,
            money.a_call_is_paid: 20,
            money.a_member_tops_up: 3,
            money.a_member_sends_a_great_deal: 1,
            money.a_wire_is_recalled: 5,
            money.the_staff_reverse_a_payment: 4,
            money.a_payment_is_recorded_by_mistake: 2,
            money.a_mistaken_record_is_struck_out: 3,
            money.a_member_takes_cash_out_unasked: 2,
            money.a_waiting_debit_is_assigned: 3,
            money.a_movement_is_asked_for: 10,
            money.a_movement_is_approved: 5,
            money.a_movement_is_paid: 5,
            money.a_movement_is_cancelled: 4,
            money.a_balance_is_wrong: 6,
            money.a_suspect_is_confirmed: 8,
        }

    def note(self, kind, *particulars):
        if not self.is_rehearsing:
            self.tally[kind] += 1
            self.story.append(f"{AsOf.of(now())} {kind}: {' '.join(map(str, particulars))}")

    def play(self, days):
        self.open_the_book()
        for left in reversed(range(days)):
            self.market.next_morning()
            day = AsOf.of(now()).day
            self.take_turns(AsOf(day, dt.time(11, 30)).instant)
            self.noon(day)
            self.take_turns(self.struck_at(AsOf(day)) - _LAST_TURN)
            self.a_wire_comes_at("last-hour wires", self.struck_at(AsOf(day)) - dt.timedelta(minutes=20))
            self.close(day)
            if not left or self.dice.random() < 0.15:
                self.everything_arrives()
            if left and self.news.gives_closing_times:
                self.a_wire_comes_at("evening wires", now() + dt.timedelta(minutes=20))
            self.checks.at_the_days_end()
            self.note("days")
        for call in Call.objects.all():
            self.tally[f"calls {lateness_of(call).timeliness}"] += 1
            self.tally["calls that a wrong balance raised"] += bool(call.unfounded)

    def open_the_book(self):
        close = AsOf.parse(self.dice.choice(FIRST_DAYS))
        self.desk.at(f"{close.day} 17:05")
        self.closes.append(self.struck_at(close))
        self.desk.deliver(
            PARAMETERS,
            members=REFERENCE["members"],
            securities=REFERENCE["securities"] + "\nNEW,treasury,4,2031-02-15\nBILL,treasury,0,2026-12-17",
            accounts=[{"account": each, "member": each[:5], "division": "GSD", "type": "dealer"} for each in PAR],
        )
        self.market.cycle(close, 5 * M, **self.news.rows_of(close, self.closes[0], self._holdings()))
        self.news.send_statement(close.day, self.closes[0])

    def _holdings(self):
        return {name: account.at(now()) for name, account in self.truth.items()}

    def take_turns(self, until):
        for _ in range(self.dice.randint(1, 3)):
            if now() >= until:
                break
            self.market.pass_time(1)
            self.checks.watch_deadlines()
            while self.dice.choices(list(self.rules), self.rules.values())[0]() is False:
                pass
            self.desk.work()
            self.checks.all()

    def a_wire_comes_at(self, kind, moment):
        if self.dice.random() > 0.12:
            return
        self.desk.clock.move_to(moment)
        self.checks.watch_deadlines()
        self.note(kind)
        if self.money.a_call_is_paid() is False:
            self.money.a_member_tops_up()
        self.desk.work()
        self.checks.all()

    def an_hour_passes(self):
        if AsOf.of(now()).time.hour not in (8, 9):
            return False
        self.note("idle hours")
        release.send_reviewed()
        self.desk.work()
        self.market.pass_time(70)

    def _cycle(self, as_of, **more):
        self.checks.watch_deadlines()
        self.market.cycle(as_of, self.dice.randint(3, 10) * M, fails=self.dice.random() < 0.08, **more)
        self.checks.all()

    def noon(self, day):
        self.desk.at(f"{day} 12:01")
        if self.dice.random() < 0.3:
            self._cycle(AsOf(day, dt.time(12)))

    def close(self, day):
        """Its balances come with the cycle's files, or after them, and one may be wrong."""
        self.desk.at(f"{day} 17:05")
        close = AsOf(day)
        struck_at = self.struck_at(close)
        self.closes.append(struck_at)
        holdings = self._holdings()
        luck = self.dice.random()
        if luck < 0.2:
            self.note("late closes")
            self._cycle(close)
            self.news.send(partial(self.news.balances, close, struck_at, holdings), 0.7)
        else:
            if luck < 0.35:
                account = self.dice.choice(sorted(holdings))
                holdings[account] = self.money.wrong(account, holdings[account])
                self.news.late.append(partial(self.money.correct, close, struck_at, account))
            self._cycle(close, **self.news.rows_of(close, struck_at, holdings))
        self.market.pass_time(1)
        self.news.send_statement(day, struck_at)
        self.desk.work()
        if self.news.has_a_bank or luck < 0.2:
            self.checks.all()

    def everything_arrives(self):
        """In two orders, which must leave the same owed. The store must then hold what the bank does."""
        late = self.news.late
        self.market.pass_time(1)
        self.note("shuffles" if len(late) > 1 else "catchings up", len(late))
        otherwise = self._owed_after(self.dice.sample(late, len(late))) if len(late) > 1 else None
        for fact in late:
            fact()
        late.clear()
        self.desk.work()
        assert otherwise is None or owed() == otherwise, f"In another order, {otherwise} is owed, and not {owed()}"
        self.checks.all()
        self.money.tidy()
        self.desk.work()
        self.checks.all()
        self.checks.once_all_has_arrived(self.news.has_a_bank)

    def _owed_after(self, facts):
        self.is_rehearsing = True
        with undone():
            for fact in facts:
                fact()
            self.desk.work()
            found = owed()
        self.is_rehearsing = False
        return found
