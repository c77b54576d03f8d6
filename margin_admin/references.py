"""Tells a payment's reference that identifies it from one that only fills the field."""

import re

# In capitals, without spaces or punctuation. SWIFT and ISO 20022 prescribe the first two.
_PLACEHOLDERS = frozenset(
    {
        *("NONREF", "NOTPROVIDED", "NOREF", "NOREFERENCE", "NONREFERENCE", "NONEPROVIDED", "NONEGIVEN", "NOTGIVEN"),
        *("NOTAVAILABLE", "NOTAVAIL", "NOTAPPLICABLE", "NOTSPECIFIED", "NOTSUPPLIED", "NOTKNOWN", "NOTSET", "NOTUSED"),
        *("UNAVAILABLE", "UNSPECIFIED", "UNDEFINED", "UNKNOWN", "UNK", "MISSING", "BLANK", "EMPTY", "PENDING"),
        *("NA", "NAN", "NO", "NONE", "NIL", "NULL", "TBA", "TBC", "TBD", "REF", "REFERENCE"),
    }
)


def is_placeholder(reference: str | None) -> bool:
    """Whether a reference identifies nothing: it is blank, punctuation, zeros or Xs, or words such as NOTPROVIDED."""
    bare = re.sub(r"[\W_]", "", reference or "").upper()
    return bare in _PLACEHOLDERS or not bare.strip("0") or not bare.strip("X")
