"""What the bank and the ledger disagree about."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum


class Cause(StrEnum):
    """The kinds of break, gravest first."""

    NO_STATEMENT = "no_statement"
    NO_BALANCES = "no_balances"
    MISSING_DAY = "missing_day"
    UNEXPLAINED = "unexplained"
    RISE = "rise_not_at_bank"
    PAYMENT = "payment_not_at_bank"
    DEBIT = "debit_not_shown"
    RETURN = "return_not_shown"
    FALL = "fall_not_at_bank"
    CREDIT = "credit_not_shown"
    UNMATCHED = "unmatched"


# Money of one account that only one side has moved. Each is a line of the bridge.
ONE_SIDED = (Cause.CREDIT, Cause.RETURN, Cause.DEBIT, Cause.RISE, Cause.FALL)
# Some have no other cure: the house's own money, say, or a transfer between two of a member's accounts.
ACCEPTABLE = (Cause.UNEXPLAINED, Cause.MISSING_DAY, *ONE_SIDED)


@dataclass(frozen=True)
class Break:
    """One disagreement, and the day on which it first appeared."""

    cause: Cause
    since: dt.date
    amount: Decimal | None = None  # positive where the bank has more than the members' cash
    account: str = ""  # a member's account, or for a statement the house's
    record: int | None = None  # the bank's entry, or the recorded payment
    reference: str = ""

    @property
    def key(self) -> str:
        """What tells it from any other break, and from itself once its amount has changed."""
        return f"{self.cause} {self.since} {self.amount or 0:.2f} {self.account} {self.reference}".strip()
