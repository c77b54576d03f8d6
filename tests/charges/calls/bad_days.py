"""A clearing house on bad days, as a state machine. Beside the store it keeps what really happened at the bank."""

import datetime as dt
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal
from functools import partial

from django.db import transaction
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from charges.calls import queries
from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.standing import standings
from charges.calls.lifecycle import release
from charges.calls.models import Call, RecordedPayment
from charges.calls.payments import recording
from charges.calls.relief import lowering, waivers
from charges.desk.deliveries import withdrawal
from charges.desk.suspects import settling
from charges.feeds.store import book
from charges.runs import queueing
from charges.runs.models import Run, current
from charges.runs.suspects import unsettled
from margin_admin.clock import AsOf, now
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from parameters.calendars.closures import calendars
from tests.desk import REFERENCE

M = 1_000_000
PAR = {"ALDER-D": 100 * M, "ALDER-E": -60 * M, "BIRCH-D": 150 * M}
OPENING = 5 * M
PARAMETERS = "[gsd.calls]\nsenior_threshold = 1e11"  # so that one approver is always enough
accounts = st.sampled_from(sorted(PAR))
millions = st.integers(1, 6).map(lambda count: count * M)
points = st.sampled_from([-3, -6, -2, 2, 4])
index = st.integers(0, 7)
cycles = st.tuples(st.sampled_from([True, True, True, False]), st.integers(2, 12), index, points)
wires = st.tuples(accounts, st.none() | millions, st.lists(st.booleans(), max_size=2), st.booleans(), st.booleans())
tally = Counter()


@contextmanager
def undone():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)
    book.forget()


def step(**drawn):
    """A rule, which a wire and the next cycle may follow. Hypothesis leaves rules out of each trial, but not those."""

    def as_rule(action):
        def act(self, *, wire, cycle, **values):
            action(self, **values)
            if wire:
                self.wire(*wire)
            if cycle[0]:
                self.what_is_held_and_owed_covers_what_is_required()
                self.next_cycle(*cycle[1:])

        act.__name__ = action.__name__
        return rule(wire=st.none() | wires, cycle=cycles, **drawn)(act)

    return as_rule


def one_of(items, number):
    items = list(items)
    return items[number % len(items)]


class BadDays(RuleBasedStateMachine):
    def __init__(self, desk):
        super().__init__()
        self.desk = desk
        self.trial = undone()
        self.trial.__enter__()
        self.price = 100
        self.cash = dict.fromkeys(PAR, OPENING)  # what the bank really holds
        self.came_in = dict.fromkeys(PAR, 0)  # every wire, and every misposting
        self.late = []  # balances and reports that have still to arrive
        self.prices = []  # today's deliveries of one price, with their times

    def teardown(self):
        try:
            if not transaction.get_rollback():
                self.catch_up([])
        finally:
            self.trial.__exit__(None, None, None)

    @initialize(day=st.sampled_from(["2026-03-02", "2026-03-05", "2026-03-30", "2026-05-21"]))
    def open_the_book(self, day):
        """Before a weekend, the change of clocks, a month's end and a holiday."""
        self.desk.at(f"{day} 17:05")
        self.desk.deliver(
            PARAMETERS,
            members=REFERENCE["members"],
            securities=REFERENCE["securities"] + "\nNEW,treasury,4,2031-02-15",
            accounts=[{"account": each, "member": each[:5], "division": "GSD", "type": "dealer"} for each in PAR],
            deposits=[{"as_of": day, "account": each, "amount": OPENING} for each in PAR],
        )
        self.cycle_at(AsOf.parse(day), 3 * M, fails=False)
        self.next_morning()
        self.move(-3, 7)

    # The clock and the market

    def pass_time(self, minutes):
        self.desk.clock.move_to(now() + dt.timedelta(minutes=minutes))
        return AsOf.of(now())

    def next_morning(self):
        self.desk.at(f"{calendars()['GSD'].shift(AsOf.of(now()).day, 1)} 08:00")
        self.prices.clear()

    def cycle_at(self, as_of, var, fails):
        held = [(account, "NOTE", par) for account, par in PAR.items()] + [("BIRCH-D", "NEW", 1000)] * fails
        self.desk.deliver(
            prices=[{"as_of": as_of, "security": "NOTE", "price": self.price}],
            positions=[
                {"as_of": as_of, "account": account, "security": name, "quantity": par, "contract_price": 100}
                for account, name, par in held
            ],
            var=[{"as_of": as_of, "account": account, "var": var} for account in PAR],
        )
        self.run(as_of)
        tally["failed cycles" if fails else "cycles"] += 1

    def next_cycle(self, var, luck, points):
        moment = AsOf.of(now())
        if moment.time < dt.time(12):
            self.desk.at(f"{moment.day} 12:01")
            self.cycle_at(AsOf(moment.day, dt.time(12)), var * M, fails=luck == 5)
        else:
            self.desk.at(f"{moment.day} {max(moment.time, dt.time(17, 5))}")
            self.cycle_at(AsOf(moment.day), var * M, fails=luck == 5)
            self.next_morning()
            tally["days"] += 1
        if luck % 2 == 0:
            self.move(points, 7)

    @precondition(lambda self: AsOf.of(now()).time < dt.time(16))
    @step(points=points, minutes=st.sampled_from([7, 13]))
    def the_price_moves(self, points, minutes):
        self.move(points, minutes)

    def move(self, points, minutes):
        as_of = self.pass_time(minutes)
        if as_of.time == dt.time(12):
            return
        self.price += points if 80 < self.price + points < 120 else -points
        self.prices.append((as_of, self.send_price(as_of, self.price)))
        self.run(as_of)

    def run(self, as_of):
        release.send_reviewed()
        queueing.start(self.desk.feed, "GSD", as_of)
        self.desk.work()

    def send_price(self, as_of, price):
        return self.desk.deliver(prices=[{"as_of": as_of, "security": "NOTE", "price": price}])

    @precondition(lambda self: self.prices)
    @step(which=index, points=st.sampled_from([-3, -1, 1, 5]))
    def a_price_is_corrected(self, which, points):
        as_of, _ = one_of(self.prices, which)
        self.send_price(as_of, self.price + points)
        self.desk.work()
        tally["corrected prices"] += 1

    @precondition(lambda self: self.prices and queries.open_calls().exists())
    @step(which=index)
    def a_price_is_withdrawn(self, which):
        _, delivery = self.prices.pop(which % len(self.prices))
        self.withdraw(delivery)

    def withdraw(self, delivery):
        approvals.approve(self.desk.approver, withdrawal.request(self.desk.analyst, delivery, "Sent in error."))
        self.desk.work()
        tally["withdrawn deliveries"] += 1

    # Cash

    def balance(self, account, amount):
        """Struck now. Gives a way to deliver it."""
        return partial(self.desk.deliver, deposits=[{"as_of": self.pass_time(1), "account": account, "amount": amount}])

    def arrive(self, fact, is_late):
        if is_late:
            self.late.append(fact)
            tally["late facts"] += 1
        else:
            fact()

    def wire(self, account, other, reports, lags, balance_is_late):
        """What its oldest call asks, or some other sum. It is reported up to twice, at once or late."""
        self.pass_time(1)
        call = None if other else queries.open_calls().filter(account=account).first()
        amount = Decimal(call.owed if call else other or M)
        tally["wires"] += 1
        report = partial(self.report, account, amount, f"Wire {now():%m%d%H%M}", now(), call)
        self.came_in[account] += amount
        for is_late in reports:
            self.arrive(report, is_late)
        if lags:
            self.arrive(self.balance(account, self.cash[account]), balance_is_late)
        self.cash[account] += amount
        self.arrive(self.balance(account, self.cash[account]), balance_is_late)

    def report(self, account, amount, reference, made_at, call):
        named = call and Call.objects.get(pk=call.pk)
        payment = RecordedPayment(account_id=account, amount=amount, reference=reference, made_at=made_at, call=named)
        payment.is_timed = True
        with locked():
            recording.store(self.desk.feed, payment)

    @step(account=accounts, amount=millions, is_late=st.booleans())
    def a_member_takes_cash_out(self, account, amount, is_late):
        self.cash[account] = max(self.cash[account] - amount, 0)
        self.arrive(self.balance(account, self.cash[account]), is_late)

    @step(account=accounts, amount=millions, mended=st.sampled_from(["corrected", "late", "withdrawn"]))
    def cash_is_misposted(self, account, amount, mended):
        self.came_in[account] += amount
        wrong = self.balance(account, self.cash[account] + amount)
        delivery = wrong()
        self.what_is_held_and_owed_covers_what_is_required()
        right = [wrong.keywords["deposits"][0] | {"amount": self.cash[account]}]
        if mended == "withdrawn":
            self.withdraw(delivery)
        else:
            self.arrive(partial(self.desk.deliver, deposits=right), mended == "late")
        tally["mispostings"] += 1

    @precondition(lambda self: self.late)
    @step(which=index, again=st.booleans())
    def a_late_fact_arrives(self, which, again):
        fact = self.late.pop(which % len(self.late))
        fact()
        if again:
            fact()

    @precondition(lambda self: len(self.late) > 1)
    @step(order=st.lists(index, max_size=4))
    def everything_arrives(self, order):
        self.catch_up(order)

    def catch_up(self, order):
        """In two orders, which must leave the same owed. Then the store must hold what the bank does."""
        shuffled = self.late[::-1]
        for place in order if shuffled else ():
            shuffled.append(shuffled.pop(place % len(shuffled)))
        with undone():
            for fact in shuffled:
                fact()
            otherwise = self.owed()
        for fact in self.late:
            fact()
        tally["shuffles"] += len(self.late) > 1
        self.late.clear()
        assert self.owed() == otherwise
        assert {each.account: each.held for each in standings(PAR)} == self.cash

    def owed(self):
        """On each intraday call, and on each account's other calls together."""
        found = Counter()
        for call in queries.open_calls():
            found[call.pk if call.is_intraday else call.account_id] += call.owed
        return found

    # The staff

    def relievable(self):
        return queries.open_calls().exclude(component="")

    @precondition(lambda self: self.relievable().exists())
    @step(which=index, in_full=st.booleans())
    def relief_is_granted(self, which, in_full):
        call = one_of(self.relievable(), which)
        left = None if in_full or call.owed < 2 else round(call.owed / 2)
        asked = waivers.request_relief(self.desk.analyst, call, "other", "A finding.", left)
        approvals.approve(self.desk.approver, asked.proposal)
        self.desk.work()
        tally["reliefs"] += 1

    @precondition(lambda self: lowering.too_high().exists())
    @step()
    def calls_that_are_too_high_are_lowered(self):
        asked = lowering.request_lowering(self.desk.analyst, lowering.too_high().first(), "A wrong price.")
        approvals.approve(self.desk.approver, asked)
        assert not lowering.too_high().exists()
        tally["lowerings"] += 1

    @precondition(lambda self: unsettled().exists())
    @step(which=index)
    def a_suspect_is_confirmed(self, which):
        if asked := settling.confirm(self.desk.analyst, one_of(unsettled(), which), "A second source."):
            approvals.approve(self.desk.approver, asked)
        self.desk.work()
        tally["confirmed suspects"] += 1

    # What must always hold

    @invariant()
    def what_is_held_and_owed_covers_what_is_required(self):
        cycle = current(kind="cycle").first()
        since = Call.objects.filter(as_of__gt=cycle.as_of).exclude(status="historical")
        for each in standings(PAR):
            charged = sum(call.amount - call.overcalled for call in since.filter(account=each.account))
            required = cycle.requirements.get(account=each.account).requirement + charged
            assert each.required == required
            assert each.held + each.owed >= required

    @invariant()
    def no_dollar_pays_twice(self):
        for account, came_in in self.came_in.items():
            assert sum(call.paid for call in self.intraday_calls(account)) <= came_in

    def intraday_calls(self, account):
        return Call.objects.filter(account=account).exclude(component="")

    @invariant()
    def the_stored_calls_are_what_all_the_facts_give_afresh(self):
        for ledger in ledgers(PAR, since=now() - dt.timedelta(days=3650)):
            calls = self.intraday_calls(ledger.account).exclude(status="historical")
            assert {f"call {call.pk}": call.paid * 100 for call in calls} == ledger.cash.paid
            for_cycles = queries.open_calls().filter(account=ledger.account, component="")
            assert sum(call.owed - call.excess for call in for_cycles) * 100 == max(ledger.cash.short, 0)

    @invariant()
    def nothing_fails_unexpectedly(self):
        for run in Run.objects.filter(status="failed"):
            assert "unexpected" not in str(run.faults)
