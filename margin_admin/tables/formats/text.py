"""Bytes to UTF-8, and words to one spelling."""

import math
import re
from functools import lru_cache

import charset_normalizer

from margin_admin.errors import Fault, Refusal
from margin_admin.limits import sizes

INVISIBLE = " \t\r\n\f\xa0\u2007\u202f\u200b\u200e\u200f\ufeff"
_HARMLESS_UNITS = r"\$|us\$|usd|%|percent|years?|yrs|days|par|shares|yes/no|y/n|et|optional|required"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def decode(content: bytes, file: str) -> bytes:
    """Returns a file's text as UTF-8, or refuses a file that is not text."""
    # Every byte must still be valid, but only one is judged for looking like prose. A table never does: with the
    # library's usual sample, a UTF-8 file with a € in it is taken for Windows-1252.
    match = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, steps=1, chunk_size=1, threshold=math.inf, preemptive_behaviour=False
    ).best()
    text = str(match).lstrip("\ufeff").rstrip("\0\x1a")
    if match is None or "\0" in text:
        problem = "It is not text in UTF-8, Windows-1252 or UTF-16 with a byte-order mark, or it is cut off."
        raise Refusal(Fault(problem, file, remedy="Save it again as CSV UTF-8."))
    return text.encode()


def word(text: str) -> str:
    """Returns a word in one spelling: Large Cap, large-cap and LARGE_CAP are all large_cap."""
    return re.sub(r"[\s_-]+", "_", text.strip(INVISIBLE).lower())


def heading(text: str | None) -> str:
    """Returns a header with only its letters and digits, less a unit that changes nothing."""
    return _heading((text or "")[: sizes.HEADER])  # any cell may be tried, and the cache would keep it whole


@lru_cache(maxsize=2**15)  # a file's first 60 rows are compared with the columns of every feed
def _heading(text: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(rf"[(\[]\s*(in )?({_HARMLESS_UNITS})\s*[)\]]", "", text.lower()))
