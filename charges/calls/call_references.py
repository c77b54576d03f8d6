"""The reference that a member quotes when it pays a call: an ISO 11649 creditor reference, with its check digits."""

import re

from stdnum import iso11649
from stdnum.iso7064 import mod_97_10

_DIGITS = 8
_GAP = r"[\s\-./]*"  # people type it in groups, and a bank breaks its lines anywhere
_TYPED = re.compile(_GAP.join(["R", "F", *["[0-9]"] * 2, *"CALL", *["[0-9]"] * _DIGITS]), re.IGNORECASE | re.ASCII)


def reference_of(call: int) -> str:
    """The reference of the call with this number. Its length is fixed, so that text may run on after it."""
    body = f"CALL{call:0{_DIGITS}}"
    return f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}"


def quoted_in(text: str) -> list[str]:
    """Whatever has the form of a call's reference in this text, without its gaps. Its check digits may be wrong."""
    return [re.sub(_GAP, "", typed, flags=re.ASCII).upper() for typed in _TYPED.findall(text)]


def without_references(text: str) -> str:
    """The rest of the text, so that no group of a reference's digits is read as something else."""
    return _TYPED.sub(" ", text)


def call_of(reference: str) -> int | None:
    """The number of the call that a quoted reference names, or None if its check digits are wrong."""
    if not iso11649.is_valid(reference):
        return None
    return int(reference[-_DIGITS:])
