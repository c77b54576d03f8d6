"""What an account's facts leave behind for later ones. Amounts are whole cents."""

import datetime as dt
from dataclasses import dataclass, field

from charges.calls.ledger.facts import PaymentMade

MATCHING_WINDOW = dt.timedelta(days=10)  # for so long, a late report or a late posting is known for the same money


@dataclass
class Receipt:
    """New money: a rise in the balance, or a recorded payment that no rise explains."""

    at: dt.datetime
    amount: int
    label: str
    payment: int | None = None
    paid: dict[str, int] = field(default_factory=dict)  # by the key of a call or cycle
    spare: int = 0  # the part that has never paid anything
    unclaimed: int = 0  # of a rise, the part for which no payment has been recorded
    claim_by: dt.datetime | None = None  # of a late posting, after which a payment is other money
    since_the_cycle: bool = True
    number: int = field(default=0, compare=False)  # its place among the receipts

    @property
    def is_a_rise(self) -> bool:
        """False for a payment, whether it counted at once or when it was posted late."""
        return self.payment is None and self.claim_by is None


@dataclass
class Sources:
    """How the money that has paid a call came."""

    balances: int = 0
    payments: int = 0

    def add(self, amount: int, is_a_rise: bool) -> None:
        if is_a_rise:
            self.balances += amount
        else:
            self.payments += amount

    def take_off(self, amount: int, is_a_rise: bool) -> None:
        """Takes it from the one source as far as that goes, and then from the other."""
        from_balances = min(amount if is_a_rise else max(amount - self.payments, 0), self.balances)
        self.balances -= from_balances
        self.payments = max(self.payments - (amount - from_balances), 0)


@dataclass
class Unshown:
    """A recorded payment, or the part of it, that no balance has shown yet."""

    id: int
    amount: int
    label: str
    show_by: dt.datetime
    counts_until: dt.datetime | None = None  # none for one that release 0.1.0 recorded
    pays: str = ""
    is_from_the_bank: bool = False
    shown: int = 0  # what balances have shown of it since it was made
    has_stopped_counting: bool = False  # as held
    has_lapsed: bool = False  # the close has come without it, so it pays nothing either
    number: int = field(default=0, compare=False)  # its place among the payments

    @classmethod
    def of(cls, made: PaymentMade, amount: int) -> "Unshown":
        return cls(made.id, amount, made.label, made.show_by, made.counts_until, made.pays, made.is_from_the_bank)

    @property
    def lapses_at(self) -> dt.datetime:
        return self.counts_until or self.show_by


@dataclass
class Gone:
    """Money that the latest balance includes, and that has gone since."""

    amount: int
    label: str


@dataclass
class Memory:
    """All that the facts up to `at` leave for later ones. Working on from it gives the same as starting afresh."""

    at: dt.datetime | None = None
    balance: int | None = None
    gone: list[Gone] = field(default_factory=list)
    payments: list[Unshown] = field(default_factory=list)
    receipts: list[Receipt] = field(default_factory=list)
    paid: dict[str, int] = field(default_factory=dict)  # each intraday call that later facts may change
    taken_back: set[str] = field(default_factory=set)  # calls and cycles owed again because of a balance
    dip: int = 0  # how far the balance has fallen while an intraday call was open
