"""The stored records of calls, of the cash and collateral that meet them, and of relief."""

from charges.calls.models.calls import NOTHING, Call, LetterLine, Payment, Uncalled
from charges.calls.models.money import Balance, Recall, RecordedPayment
from charges.calls.models.movements import Movement
from charges.calls.models.proof import Proof
from charges.calls.models.relief import CycleWaiver, Relief, Waived

__all__ = [
    "NOTHING",
    "Balance",
    "Call",
    "CycleWaiver",
    "LetterLine",
    "Movement",
    "Payment",
    "Proof",
    "Recall",
    "RecordedPayment",
    "Relief",
    "Uncalled",
    "Waived",
]
