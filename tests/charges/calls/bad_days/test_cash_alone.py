"""Crowded days of one account's cash, on the pure ledger. With no store, far more can be played: set CASH_DAYS."""

import datetime as dt
import os
from decimal import Decimal
from random import Random

import pytest

from charges.calls.collateral.timeline import ApprovedMovement, CollateralTimeline, CyclePrices, ReportedBalance
from charges.calls.ledger.cash import work_out
from charges.calls.ledger.facts import Cycle, IntradayCall, PaymentMade, PaymentReversed
from charges.calls.movements.wires import Wire
from tests.charges.calls.bad_days.truth import NEVER, Account, Change, Holdings

OPENING = dt.datetime(2026, 3, 2, 17, tzinfo=dt.UTC)
DAY = dt.timedelta(days=1)
DAYS_A_SEED = 2


class Story:
    """Sums are of $1 to $4, so that most falls can be explained in several ways."""

    def __init__(self, seed):
        self.dice = Random(seed)
        self.has_a_bank = self.dice.random() < 0.6
        self.now = OPENING
        self.truth = Account(Holdings(Decimal(200)))
        self.calls = []
        self.strike()

    def play_a_day(self):
        close = self.now + DAY
        self.now += dt.timedelta(hours=15)
        rules = [self.wire, self.approve, self.pay, self.strike] * 2
        rules += [self.strike, self.recall, self.reverse, self.take_out, self.call]
        for rule in self.dice.choices(rules, k=self.dice.randint(5, 10)):
            self.now += dt.timedelta(minutes=1)
            rule()
            if rule in (self.strike, self.reverse):
                self.check()
        self.now = close
        self.strike()
        self.check_the_close(self.check())

    def _add(self, kind, cash=None, sign=1, **particulars):
        legs = Holdings(sign * (cash or Decimal(self.dice.randint(1, 4))))
        particulars = {"at": self.now, "is_heard_from_the_bank": self.has_a_bank} | particulars
        self.truth.changes.append(Change(kind, "A", f"W{len(self.truth.changes)}", legs, **particulars))

    def strike(self):
        self.truth.balances[self.now] = self.truth.at(self.now)

    def wire(self):
        self._add("wire", is_recorded=self.dice.random() < 0.6)

    def take_out(self):
        self._add("withdrawal", sign=-1)

    def approve(self):
        self._add("movement", sign=-1, at=NEVER, approved_at=self.now, is_heard_from_the_bank=False)

    def _unpaid(self):
        return [each for each in self.truth.of_kind("movement") if each.at == NEVER]

    def pay(self):
        if unpaid := self._unpaid():
            movement = self.dice.choice(unpaid)
            movement.at = self.now
            movement.is_heard_from_the_bank = self.has_a_bank

    def _recall_of(self, wire):
        return next((each for each in self.truth.changes if each.original is wire), None)

    def recall(self):
        if wires := [each for each in self.truth.of_kind("wire") if not self._recall_of(each)]:
            wire = self.dice.choice(wires)
            self._add("recall", wire.legs.cash, sign=-1, original=wire)

    def reverse(self):
        for recall in self.truth.of_kind("recall"):
            if not self.has_a_bank and recall.original.is_recorded:
                recall.reversed_by_staff_at = min(recall.reversed_by_staff_at, self.now)

    def call(self):
        amount = self.dice.randint(1, 4) * 100
        self.calls.append(IntradayCall(self.now, self.now, f"call {len(self.calls)}", amount, amount, "", self.now))

    def _ledger(self):
        events = [ReportedBalance(at, {"CASH": float(held.cash)}, "") for at, held in self.truth.balances.items()]
        facts = [Cycle(OPENING, OPENING, "cycle", 500, ""), *self.calls]
        for number, each in enumerate(self.truth.changes):
            paid_at = each.at if each.is_heard_from_the_bank else None
            if each.kind == "movement" or (each.kind == "withdrawal" and paid_at):
                asked_at = min(each.approved_at, each.at)
                events.append(ApprovedMovement(number, {"CASH": float(each.legs.cash)}, asked_at, asked_at, paid_at))
            elif each.kind == "wire" and each.is_told:
                self._tell_of(each, number, events, facts)
        timeline = CollateralTimeline("A", CyclePrices(OPENING, None, 0, ""))
        timeline.take(events)
        return work_out(facts + timeline.facts)

    def _tell_of(self, wire, number, events, facts):
        amount = int(wire.legs.cash * 100)
        close = OPENING + DAY * ((wire.at - OPENING) // DAY + 1)
        recall = self._recall_of(wire)
        reversed_at = None
        if recall and (self.has_a_bank or recall.reversed_by_staff_at < NEVER):
            reversed_at = recall.at if self.has_a_bank else recall.reversed_by_staff_at
            facts.append(PaymentReversed(reversed_at, number, amount, "", wire.at, wire.reference))
        events.append(Wire(wire.at, amount, close - DAY, close + DAY * self.has_a_bank, reversed_at))
        times = (close - DAY, close, close + DAY)
        facts.append(PaymentMade(wire.at, number, amount, "", *times, wire.reference, self.has_a_bank))

    def check(self):
        cash = self._ledger()
        assert cash.held >= self.truth.least_held(self.now).cash * 100
        for first in self.calls:
            paid = sum(cash.paid[call.key] for call in self.calls if call.at >= first.at)
            assert paid <= self.truth.could_have_paid(first.at, less_recalls=True) * 100
        return cash

    def check_the_close(self, cash):
        at_the_bank = self.truth.at(self.now).cash
        assert cash.held <= at_the_bank * 100
        if self.has_a_bank:  # it has told everything, so just what is yet to be paid is set aside
            assert cash.held == (at_the_bank + sum(each.legs.cash for each in self._unpaid())) * 100


@pytest.mark.slow
def test_cash_comes_out_right_on_crowded_days():
    failed = []
    for seed in range(int(os.environ.get("CASH_DAYS", 400)) // DAYS_A_SEED):
        story = Story(seed)
        try:
            for _ in range(DAYS_A_SEED):
                story.play_a_day()
        except AssertionError as error:
            failed.append((seed, str(error).splitlines()[0]))
    assert not failed
