"""The references that wires quote for a call or a movement: ISO 11649 creditor references, with check digits."""

import re

from stdnum import iso11649
from stdnum.iso7064 import mod_97_10

CALL, MOVEMENT = "CALL", "MOVE"
_DIGITS = 8
_LONG, _LONG_DIGITS = "N", 12  # a restored store's numbers are long, and follow this letter
_GAP = r"[\s\-./]*"  # people type it in groups, and a bank breaks its lines anywhere
_KIND = f"(?:{_GAP.join(CALL)}|{_GAP.join(MOVEMENT)})"
_NUMBER = f"(?:{_GAP.join(['[0-9]'] * _DIGITS)}|{_GAP.join([_LONG, *['[0-9]'] * _LONG_DIGITS])})"
_TYPED = re.compile(_GAP.join(["R", "F", *["[0-9]"] * 2, _KIND, _NUMBER]), re.IGNORECASE)


def reference_of(number: int, kind: str = CALL) -> str:
    """The reference of a call, or of a movement's request. Its length is fixed, so that text may run on after it."""
    body = f"{kind}{number:0{_DIGITS}}" if number < 10**_DIGITS else f"{kind}{_LONG}{number:0{_LONG_DIGITS}}"
    return f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}"


def quoted_in(text: str) -> list[str]:
    """Whatever has the form of a reference in this text, once each and without gaps. Its check digits may be wrong."""
    return sorted({re.sub(_GAP, "", typed).upper() for typed in _TYPED.findall(text)})


def without_references(text: str) -> str:
    """The rest of the text, so that no group of a reference's digits is read as something else."""
    return _TYPED.sub(" ", text)


def has_right_check_digits(reference: str) -> bool:
    """Whether a quoted reference is as it was issued."""
    return bool(iso11649.is_valid(reference))


def number_in(reference: str) -> int:
    """The number of the call or request that a reference names."""
    return int(reference[len(f"RF00{CALL}") :].removeprefix(_LONG))


def number_quoted(text: str, kind: str) -> int:
    """The number in the text's first sound reference of that kind. Otherwise 0, which no record has."""
    for reference in quoted_in(text):
        if reference == reference_of(number_in(reference), kind):
            return number_in(reference)
    return 0
