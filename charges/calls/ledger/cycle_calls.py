"""How much of each call for a cycle's requirement was rightly called, and what has paid it and when.

It is worked out afresh from the ledger's steps, so it follows corrections and facts that arrive late:

- A call is right as far as the account was short when the call was raised.
- Only money that came afterwards pays it. Whatever else closes the shortfall lowers the call.
- Money that goes again is owed again, as far as that leaves the account short.
"""

import datetime as dt
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from charges.calls.ledger.facts import CLOCK_DRIFT, BalanceStruck, Cycle, Fact, PaymentMade, PaymentReversed
from charges.calls.ledger.money.memory import Sources
from charges.calls.ledger.steps import Step
from charges.calls.models import Call
from margin_admin.units import cents


@dataclass
class Finding:
    """What the facts say of one call, in whole cents."""

    call: Call
    asked: int  # what was called, less approved lowerings
    owed: int = 0
    paid: int = 0
    paid_needlessly: int = 0  # of `paid`, what went to a part that was wrongly called
    taken_back: int = 0  # what had been paid, and is owed again
    paid_by: Fact | None = None  # the latest money
    payments: set[int] = field(default_factory=set)  # the recorded ones that have gone to it
    sources: Sources = field(default_factory=Sources)

    def receive(self, amount: int, money: Fact) -> None:
        self.paid += amount
        self.paid_by = money
        self.sources.add(amount, is_a_rise=isinstance(money, BalanceStruck))
        if isinstance(money, PaymentMade):
            self.payments.add(money.id)

    @property
    def unfounded(self) -> int:
        """What was wrongly called, and has not been paid."""
        return self.asked - self.owed - self.paid


def judge(
    calls: Sequence[Call], steps: Sequence[Step], named: Mapping[int, int | None], opening: Mapping[int, int]
) -> list[Finding]:
    """Returns a finding for each of one account's calls, which are given oldest first.

    `named` has the call that each recorded payment names. `opening` has what had been paid on each call that is older
    than the ledger itself.
    """
    findings = [Finding(call, cents(call.amount + call.unfounded)) for call in calls]
    if not findings:
        return []
    places = _Places(steps)
    raised_after: dict[int, list[Finding]] = {}
    cycle_times = {step.fact.at: step.fact.as_of for step in steps if isinstance(step.fact, Cycle)}
    replay = _Replay(steps[0], named, cycle_times)
    for finding in findings:
        if finding.call.pk in opening:
            replay.bring_forward(finding, opening[finding.call.pk])
        else:
            raised_after.setdefault(places.of(finding.call), []).append(finding)

    for index, step in enumerate(steps):
        if step.fact:
            replay.take(step, step.fact)
        # The prices of a new cycle say nothing against the last one's calls, which it is about to supersede.
        if step.fact and step.fact.at not in cycle_times and _ends_an_instant(steps, index):
            replay.lower_to_the_shortfall(replay.of_the_cycle_in_force)
        for finding in raised_after.get(index, ()):
            replay.raise_call(finding)
    replay.lower_to_the_shortfall([finding for finding in findings if not finding.call.overtaken_at])
    return findings


def money_counted(steps: Sequence[Step], raised_at: dt.datetime) -> int:
    """How many balances and payments a new call allows for, though they are dated no earlier than it is."""
    return sum(1 for step in steps if step.fact and step.fact.at >= raised_at and _moves_money(step.fact))


def _moves_money(fact: Fact) -> bool:
    return isinstance(fact, BalanceStruck | PaymentMade | PaymentReversed)


def _ends_an_instant(steps: Sequence[Step], index: int) -> bool:
    facts = [step.fact for step in steps[index : index + 2] if step.fact]
    return len(facts) == 1 or facts[0].at != facts[1].at


class _Places:
    """Finds the step at which the account stood when a call was raised."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._facts = [step.fact for step in steps if step.fact]  # only the first step has none
        # A corrected balance that is brought forward can be out of order.
        self._times = list(accumulate((fact.at for fact in self._facts), max))
        self._of_cycle = {fact.as_of: step for step, fact in enumerate(self._facts, 1) if isinstance(fact, Cycle)}

    def of(self, call: Call) -> int:
        """The last step before it, or the last of those a moment later that it allowed for, or its own cycle."""
        step = bisect_left(self._times, call.raised_at)
        own_cycle = self._of_cycle.get(call.as_of.stamp, 0)
        counted = call.money_counted
        while step < len(self._facts):
            fact = self._facts[step]
            is_allowed_for = counted > 0 if _moves_money(fact) else fact.at == call.raised_at or step + 1 == own_cycle
            if not is_allowed_for or fact.at > call.raised_at + CLOCK_DRIFT:
                break
            counted -= _moves_money(fact)
            step += 1
        return max(step, own_cycle)


class _Replay:
    """Takes an account's steps in turn, and keeps the findings of the calls that are running at each."""

    def __init__(
        self, start: Step, named: Mapping[int, int | None], cycle_times: Mapping[dt.datetime, dt.datetime]
    ) -> None:
        self.step = start
        self.named = named
        self.cycle_times = cycle_times  # the as-of stamp of each cycle, by its instant
        self.absorbed = Counter[dt.datetime]()  # by cycle: what its new prices and charges took off the shortfall
        self.running: list[Finding] = []
        self.cycle: Cycle | None = None
        self.last_money: Fact | None = None
        self.requirement = start.requirement  # of the running calls' own cycle
        self.sent_ahead = Counter[int | None]()  # by call: payments that name it, and that were made before it
        self.sent_ahead_by: dict[int | None, Fact] = {}

    def _is_in_force(self, call: Call) -> bool:
        """False once a later cycle counts in the ledger, though the call runs until that cycle has been run."""
        return not self.cycle or call.as_of.stamp >= self.cycle.as_of

    @property
    def of_the_cycle_in_force(self) -> list[Finding]:
        return [finding for finding in self.running if self._is_in_force(finding.call)]

    def _short_as_called(self, findings: list[Finding]) -> int:
        """What a rerun has taken off the requirement still counts, until its lowering is approved."""
        return self.step.short_of(max([self.step.requirement, *(cents(each.call.requirement) for each in findings)]))

    def bring_forward(self, finding: Finding, paid: int) -> None:
        finding.paid = min(paid, finding.asked)
        finding.owed = finding.asked - finding.paid
        self.running.append(finding)

    def raise_call(self, finding: Finding) -> None:
        call = finding.call
        self.running = [each for each in self.running if not _had_ended(each.call, call.raised_at)]
        if self._is_in_force(call):
            self.requirement = self.step.requirement
            uncalled = self._short_as_called([*self.running, finding]) - _owed(self.running)
        else:  # a later cycle had yet to be run, so the call is judged without it
            absorbed = sum(amount for as_of, amount in self.absorbed.items() if as_of > call.as_of.stamp)
            uncalled = self.step.short_of(cents(call.requirement)) + absorbed - _owed(self.running)
        finding.owed = max(min(finding.asked, uncalled), 0)
        if sent := min(self.sent_ahead[call.pk], finding.unfounded):
            finding.receive(sent, self.sent_ahead_by[call.pk])
            finding.paid_needlessly = sent
        self.running.append(finding)

    def lower_to_the_shortfall(self, findings: list[Finding]) -> None:
        if not findings:
            return
        too_high = _owed(findings) - max(self._short_as_called(findings), 0)
        for finding in reversed(findings):
            part = max(min(too_high, finding.owed), 0)
            finding.owed -= part
            too_high -= part

    def take(self, step: Step, fact: Fact) -> None:
        before = self.step
        self.step = step
        if isinstance(fact, Cycle):
            self.cycle = fact
        self.running = [finding for finding in self.running if self._runs_at(finding, fact.at)]
        if not _moves_money(fact):
            if as_of := self.cycle_times.get(fact.at):
                self.absorbed[as_of] += before.short_of(before.requirement) - step.short_of(before.requirement)
            return
        as_called = max((cents(finding.call.requirement) for finding in self.running), default=step.requirement)
        came_in = before.short_of(as_called) - step.short_of(as_called)
        if came_in > 0 and isinstance(fact, PaymentReversed):
            self._pay_again(came_in)
        elif came_in > 0:
            self.last_money = fact
            self._pay(fact, came_in, is_first_balance=step.has_a_balance and not before.has_a_balance)
        elif came_in < 0:
            if not _owed(self.running):  # what was paid on a figure since corrected is the member's to take back
                as_called = min(as_called, self.requirement)
            self._take_back(fact, -came_in, step.short_of(as_called))

    def _runs_at(self, finding: Finding, moment: dt.datetime) -> bool:
        call = finding.call
        if moment == call.overtaken_at:  # either could have come first, but it was paid or not at the time
            return self._is_in_force(call) or finding.paid < cents(call.paid)
        return not _had_ended(call, moment)

    def _pay(self, fact: Fact, amount: int, is_first_balance: bool) -> None:
        """Pays the call that a payment names, then the oldest, and then what was wrongly called."""
        named = self.named.get(fact.id) if isinstance(fact, PaymentMade) else None
        payable = sorted(self.running, key=lambda finding: finding.call.pk != named)
        if isinstance(fact, BalanceStruck):
            payable = [finding for finding in payable if finding.call.raised_at <= fact.at]
        if is_first_balance:  # it says what the account has, not what it has just paid, unless it had been asked
            payable = [finding for finding in payable if _had_been_sent(finding.call, fact.at)]
        for finding in payable:
            if part := min(amount, finding.owed):
                finding.owed -= part
                finding.receive(part, fact)
                amount -= part
        for finding in payable:
            part = min(amount, finding.unfounded)
            if part and _was_being_asked(finding.call, fact.at):
                finding.receive(part, fact)
                finding.paid_needlessly += part
                amount -= part
        if named:
            self.sent_ahead[named] += amount
            self.sent_ahead_by[named] = fact

    def _pay_again(self, amount: int) -> None:
        """A reversal brings no money. It can only show that a fall took another call's payment, and not these."""
        for finding in self.running:
            part = min(amount, finding.owed, finding.taken_back)
            finding.owed -= part
            finding.taken_back -= part
            finding.paid += part
            amount -= part

    def _take_back(self, fact: Fact, amount: int, short: int) -> None:
        """Undoes payments, latest call first. One made needlessly stays on record if it alone is taken out."""
        is_a_reversal = isinstance(fact, PaymentReversed)
        owed_again = max(min(amount, short - _owed(self.running)), 0)
        spare = amount - owed_again if is_a_reversal or owed_again else 0
        for finding in reversed(self.running):
            if isinstance(fact, PaymentReversed) and fact.id in finding.payments:
                finding.paid_by = self.last_money  # if the call stays paid, other money has taken its place
            needless = min(spare, finding.paid_needlessly)
            part = min(owed_again, finding.paid - finding.paid_needlessly)
            finding.paid -= needless + part
            finding.sources.take_off(needless + part, not is_a_reversal and isinstance(finding.paid_by, BalanceStruck))
            finding.paid_needlessly -= needless
            finding.owed += part
            finding.taken_back += part
            spare -= needless
            owed_again -= part


def _owed(findings: list[Finding]) -> int:
    return sum(finding.owed for finding in findings)


def _had_ended(call: Call, moment: dt.datetime) -> bool:
    return call.overtaken_at is not None and call.overtaken_at <= moment


def _had_been_sent(call: Call, moment: dt.datetime) -> bool:
    return call.notified_at is not None and call.notified_at <= moment


def _was_being_asked(call: Call, moment: dt.datetime) -> bool:
    """Whether the member had been sent the call, and did not yet know that it was wrong."""
    return _had_been_sent(call, moment) and (not call.unfounded_at or moment <= call.unfounded_at)
