"""What matching is given, and what it answers."""

import datetime as dt
from dataclasses import dataclass

from margin_admin.units import Unit, dollars, show

WAITING, MATCHED, ASSIGNED, NOT_MEMBERS, IGNORED = "waiting", "matched", "assigned", "not_members", "ignored"


@dataclass(frozen=True)
class Recalled:
    """Whose money a debit takes back, where the credit that it reverses has not been delivered."""

    account: str
    call: int | None = None
    record: str = ""  # the reference of the recorded payment that it quotes
    is_only_possible: bool = False  # nothing marks it as a recall, and it may be an ordinary withdrawal


@dataclass(frozen=True)
class Verdict:
    """What an entry was for, or why that cannot be told."""

    status: str
    why: str
    account: str | None = None
    likely_account: str | None = None
    call: int | None = None
    movement: int | None = None
    original: str | None = None  # the identity of the entry that it reverses
    reversed_at: dt.datetime | None = None
    recalled: Recalled | None = None


@dataclass(frozen=True)
class Wire:
    """One credit or debit, as the bank describes it."""

    identity: str
    booked_at: dt.datetime
    cents: int  # negative goes out
    is_timed: bool = True
    bank_reference: str = ""
    uetr: str = ""
    end_to_end_id: str = ""
    is_reversal: bool = False
    remittance: str = ""
    counterparty: str = ""
    counterparty_account: str = ""
    doubt: str = ""  # why its files cannot be relied on
    decided: Verdict | None = None  # by two people
    reverses_nothing: bool = False  # two people have said so
    matched: Verdict | None = None  # earlier, on the same facts. A later change of bank account does not undo that

    @property
    def is_credit(self) -> bool:
        return self.cents > 0

    @property
    def text(self) -> str:
        """Where it may quote a reference or an account. Banks keep the payer's own identifier apart."""
        return f"{self.remittance}; {self.end_to_end_id}"

    @property
    def label(self) -> str:
        side = "credit" if self.is_credit else "debit"
        amount = show(dollars(abs(self.cents)), Unit.DOLLARS)
        return f"the {side} of {amount} ({self.bank_reference or self.uetr or 'no reference'})"


@dataclass(frozen=True)
class Payout:
    """An approved movement that awaits its debit."""

    id: int
    account: str
    cents: int  # above 0
    reference: str
    asked_at: dt.datetime


def waits(why: str, likely_account: str | None = None) -> Verdict:
    """The verdict on an entry that a person must look at."""
    return Verdict(WAITING, why, likely_account=likely_account)
