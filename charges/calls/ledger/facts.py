"""The dated facts from which an account's cash is worked out.

Amounts are whole cents. `at` is an instant; `as_of` is a run's place in the order of runs.
"""

import datetime as dt
from dataclasses import dataclass, field

from charges.engine.deposits.worth import Minimums, Worth

NO_MINIMUMS = Minimums()
FEE_SHARE = 0.01  # a difference of no more than this share of a payment may be the bank's fee
CLOCK_DRIFT = dt.timedelta(minutes=1)  # a payment may be dated so far ahead


@dataclass(frozen=True)
class BalanceStruck:
    at: dt.datetime
    amount: int
    label: str
    in_forms: Worth | None = None  # with none, it is all cash
    minimums: Minimums = field(default_factory=Minimums)
    redemption: Worth | None = None  # what the last balance gains because bonds that it counted are now cash
    is_doubted: bool = False  # it is suspect, and counts at no more than the last sound one. It shows no payment
    set_aside: int = 0  # for movements. It is already out of the amount

    @property
    def worth(self) -> Worth:
        return self.in_forms or Worth.of_cash(self.amount)


@dataclass(frozen=True)
class Revalued:
    """The same collateral counts for more or less: at a cycle's prices, or with some set aside. No money has moved."""

    at: dt.datetime
    worth: Worth
    label: str
    minimums: Minimums
    set_aside: int = 0


@dataclass(frozen=True)
class IntradayCall:
    at: dt.datetime
    as_of: dt.datetime
    key: str
    amount: int  # after relief and approved corrections
    charged: int  # less, too, what a rerun shows to be too high
    label: str
    sent_at: dt.datetime | None  # none while it is in review


@dataclass(frozen=True)
class Cycle:
    at: dt.datetime
    as_of: dt.datetime
    key: str
    requirement: int
    label: str


@dataclass(frozen=True)
class PaymentMade:
    at: dt.datetime
    id: int
    amount: int
    pays: str  # the key of the call or cycle that it names, if any
    previous_close: dt.datetime
    counts_until: dt.datetime  # the close whose balance must show it
    show_by: dt.datetime  # the next Business Day's close
    label: str
    is_from_the_bank: bool = False


@dataclass(frozen=True)
class PaymentReversed:
    """The money of a payment has gone again."""

    at: dt.datetime
    id: int
    amount: int
    pays: str
    made_at: dt.datetime
    label: str
    was_a_mistake: bool = False  # of a record in a ledger's opening, which cannot be left out of it


@dataclass(frozen=True)
class Recalled(PaymentReversed):
    """The bank has taken back money whose credit is not on record. `made_at` is the earliest it can have gone."""

    of_record: PaymentReversed | None = None  # the reversal of the recorded payment that it may be
    quotes_its_record: bool = False
    is_only_possible: bool = False  # it is an unmarked debit
    is_assigned: bool = False  # two people have said that the account had it


@dataclass(frozen=True)
class Note:
    """An entry that changes nothing, such as a payment that was recorded by mistake."""

    at: dt.datetime
    label: str


Fact = BalanceStruck | Revalued | IntradayCall | Cycle | PaymentMade | PaymentReversed | Note
# At one instant, a balance is older than a run, so it cannot pay that run's call. A recorded payment can.
_AT_ONE_INSTANT = (BalanceStruck, Revalued, IntradayCall, Cycle, PaymentMade, PaymentReversed, Recalled, Note)


def in_order(facts: list[Fact]) -> list[Fact]:
    """The facts by date and then by content, so that the order in which they arrived plays no part."""

    def sort_key(fact: Fact) -> tuple[object, ...]:
        content: tuple[object, ...] = ()
        if isinstance(fact, PaymentMade | PaymentReversed):
            content = (fact.label, fact.amount)
        elif isinstance(fact, Cycle):  # a close can be as early as noon
            content = (fact.as_of,)
        return fact.at, _AT_ONE_INSTANT.index(type(fact)), content

    return sorted(facts, key=sort_key)
