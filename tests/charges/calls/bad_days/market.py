"""The clock, the market and its cycles, and what the staff do about wrong prices."""

import datetime as dt

from charges.calls import queries
from charges.calls.lifecycle import release
from charges.calls.relief import lowering, waivers
from charges.desk.deliveries import withdrawal
from charges.runs import queueing
from margin_admin.clock import AsOf, now
from margin_admin.governance import approvals
from parameters.calendars.closures import calendars

M = 1_000_000
PAR = {"ALDER-D": 100 * M, "ALDER-E": -60 * M, "BIRCH-D": 150 * M}


class Market:
    def __init__(self, desk, dice, note):
        self.desk, self.dice, self.note = desk, dice, note
        self.price = 100
        self.prices = []  # today's deliveries of one price, with their times

    def pass_time(self, minutes):
        self.desk.clock.move_to(now() + dt.timedelta(minutes=minutes))
        return AsOf.of(now())

    def next_morning(self):
        self.desk.at(f"{calendars()['GSD'].shift(AsOf.of(now()).day, 1)} 08:00")
        self.prices.clear()

    def cycle(self, as_of, var, fails=False, **more):
        held = [(account, "NOTE", par) for account, par in PAR.items()] + [("BIRCH-D", "NEW", 1000)] * fails
        self.note("failed cycles" if fails else "cycles", as_of, var)
        self.desk.deliver(
            prices=[
                {"as_of": as_of, "security": "NOTE", "price": self.price},
                {"as_of": as_of, "security": "BILL", "price": 100},
            ],
            positions=[
                {"as_of": as_of, "account": account, "security": name, "quantity": par, "contract_price": 100}
                for account, name, par in held
            ],
            var=[{"as_of": as_of, "account": account, "var": var} for account in PAR],
            **more,
        )
        self._run(as_of)

    def _run(self, as_of):
        queueing.start(self.desk.feed, "GSD", as_of)
        self.desk.work()
        release.send_reviewed()
        self.desk.work()

    def _send_price(self, as_of, price):
        return self.desk.deliver(prices=[{"as_of": as_of, "security": "NOTE", "price": price}])

    def withdraw(self, delivery):
        approvals.approve(self.desk.approver, withdrawal.request(self.desk.analyst, delivery, "Sent in error."))
        self.desk.work()

    def the_price_moves(self):
        as_of = self.pass_time(7)
        points = self.dice.choice([-3, -6, -2, 2, 4])
        self.price += points if 90 < self.price + points < 110 else -points
        self.note("price moves", self.price)
        self.prices.append((as_of, self._send_price(as_of, self.price)))
        self._run(as_of)

    def a_call_is_sent_on_a_wrong_price(self):
        as_of = self.pass_time(7)
        self.note("wrong prices", as_of)
        self._send_price(as_of, self.price - 2)
        self._run(as_of)
        self.pass_time(1)
        self._send_price(as_of, self.price + 1)
        self.desk.work()
        if self.dice.random() < 0.6:
            self.calls_that_are_too_high_are_lowered()

    def a_price_is_corrected(self):
        if not self.prices:
            return False
        as_of, _ = self.dice.choice(self.prices)
        self.note("corrected prices", as_of)
        self._send_price(as_of, self.price + self.dice.choice([-3, -1, 1, 5]))

    def a_price_is_withdrawn(self):
        if not self.prices:
            return False
        as_of, delivery = self.prices.pop(self.dice.randrange(len(self.prices)))
        self.note("withdrawn prices", as_of)
        self.withdraw(delivery)

    def relief_is_granted(self):
        calls = list(queries.open_calls().exclude(component=""))
        if not calls:
            return False
        call = self.dice.choice(calls)
        left = self.dice.choice([None, round(call.owed / 2) or None])
        self.note("reliefs", call, left)
        asked = waivers.request_relief(self.desk.analyst, call, "other", "A finding.", left)
        approvals.approve(self.desk.approver, asked.proposal)

    def calls_that_are_too_high_are_lowered(self):
        if not (call := lowering.too_high().first()):
            return False
        self.note("lowerings", call)
        approvals.approve(self.desk.approver, lowering.request_lowering(self.desk.analyst, call, "A wrong price."))
        assert not lowering.too_high().exists()
