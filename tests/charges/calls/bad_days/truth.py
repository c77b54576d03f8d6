"""What really happened to one account, and what the house has been told of it. It uses none of the product's code."""

import datetime as dt
from dataclasses import dataclass, field
from decimal import Decimal

NEVER = dt.datetime.max.replace(tzinfo=dt.UTC)
BILL_COUNTS_FOR = Decimal("0.98")


@dataclass(frozen=True)
class Holdings:
    cash: Decimal = Decimal(0)
    bill: Decimal = Decimal(0)

    def __add__(self, other):
        return Holdings(self.cash + other.cash, self.bill + other.bill)

    def __sub__(self, other):
        return Holdings(self.cash - other.cash, self.bill - other.bill)

    def at_most(self, other):
        return Holdings(min(self.cash, other.cash), min(self.bill, other.bill))

    @property
    def worth(self):
        return self.cash + self.bill * BILL_COUNTS_FOR

    @property
    def going(self):
        return self.at_most(Holdings())

    @property
    def coming(self):
        return self - self.going


@dataclass(eq=False)
class Change:
    """Something that came or went. A movement is known before it happens, and may never happen."""

    kind: str  # wire, recall, withdrawal or movement
    account: str
    reference: str
    legs: Holdings
    at: dt.datetime = NEVER
    quotes: str = ""  # on the wire
    original: "Change | None" = None  # of a recall
    is_recorded: bool = False
    is_heard_from_the_bank: bool = False
    reversed_by_staff_at: dt.datetime = NEVER  # of a recall
    request: int | None = None  # the rest are a movement's
    approved_at: dt.datetime = NEVER
    cancelled_at: dt.datetime = NEVER

    @property
    def is_told(self):
        return self.is_recorded or self.is_heard_from_the_bank


@dataclass
class Account:
    opening: Holdings
    changes: list[Change] = field(default_factory=list)
    balances: dict[dt.datetime, Holdings] = field(default_factory=dict)  # as they stand in the store, right or wrong
    false_records: list[Change] = field(default_factory=list)  # of money that never came, and not yet put right

    def at(self, moment):
        return sum((each.legs for each in self.changes if each.at <= moment), self.opening)

    def of_kind(self, kind):
        return [each for each in self.changes if each.kind == kind]

    def error_in(self, struck_at):
        error = self.balances[struck_at] - self.at(struck_at)
        return error.coming.worth - error.going.worth

    def last_balance(self, moment):
        return max(at for at in self.balances if at <= moment)

    def first_balance_from(self, moment):
        return min((at for at in self.balances if at >= moment), default=NEVER)

    def most_held(self, close):
        """What the bank had at a close whose balance is in, with all that has come, or been said to, since."""
        came = sum(each.legs.coming.worth for each in self.changes + self.false_records if close < each.at < NEVER)
        return self.at(close).worth + came + sum(self.error_in(at) for at in self.balances if at > close)

    def least_held(self, moment, in_doubt_from=NEVER):
        """The last balance that the house has, right or wrong, less what has gone since or is approved to go."""
        sound_at = max(at for at in self.balances if at <= moment and at < in_doubt_from)
        least = self.balances[sound_at]
        for at, balance in self.balances.items():
            if sound_at < at <= moment:
                least = least.at_most(balance)
        for each in self.changes:
            if sound_at < each.at <= moment or self._seems_yet_to_go(each, sound_at, moment):
                least += each.legs.going
        return least

    def _seems_yet_to_go(self, change, balance_at, moment):
        is_approved = change.approved_at <= moment <= change.cancelled_at
        is_reversed = balance_at <= change.reversed_by_staff_at <= moment
        if not is_approved and not is_reversed:
            return False
        return change.at > balance_at or not self.is_plain(change)

    def is_plain(self, change):
        """Whether the house can tell that it has gone: the bank says so, or its balance shows only that and wires."""
        if change.is_heard_from_the_bank and change.legs.cash < 0 and change.legs.bill >= 0:
            return True
        after = self.first_balance_from(change.at)
        before = max(at for at in self.balances if at < change.at)
        if after == NEVER or self.error_in(before) or self.error_in(after):
            return False
        others = [each for each in self.changes if before < each.at <= after and each is not change]
        return not others

    def could_have_paid(self, since, by=NEVER, less_recalls=False):
        """All that came by then and was news after `since`, and all that wrong balances and records pretend to."""
        recalled = set()
        for recall in self.of_kind("recall"):
            if less_recalls and (recall.is_heard_from_the_bank or recall.reversed_by_staff_at < NEVER):
                recalled.add(recall.original)
        total = sum(self.error_in(at) for at in self.balances if self._bears_on(at, since))
        for recall in self.of_kind("recall"):  # the next balance stands as it is, so the money seems to come again
            if recall.reversed_by_staff_at < NEVER and not self.is_plain(recall):
                total -= recall.legs.cash
        for each in self.changes + self.false_records:
            if each.at < NEVER and each.at <= by and each not in recalled and self.first_balance_from(each.at) >= since:
                total += each.legs.coming.worth
        return total

    def _bears_on(self, struck_at, since):
        return struck_at >= max((at for at in self.balances if at < since), default=struck_at)
