"""Bytes to UTF-8, and words to one spelling."""

import codecs
import re
from functools import lru_cache

from margin_admin.errors import Fault, Refusal

INVISIBLE = " \t\r\n\xa0\u2007\u202f\u200b\u200e\u200f\ufeff"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A letter or quote in UTF-8; or more accented letters in a row than any Western word has.
_NOT_WESTERN = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x90-\xa6]|(?![\x85\x95-\x97\xa0\xb7])[\x80-\xff]{4}")


def decode(content: bytes, file: str) -> bytes:
    """Guessers take short cp1252 files for cp1250, so the order is fixed: a byte-order mark, UTF-8, cp1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    if marked:
        decoded = _as(content, marked)
    elif content.isascii():
        decoded = content
    elif (decoded := _as(content, "utf-8")) is None:
        _refuse_other_code_pages(content, file)
        decoded = _as(content, "cp1252")
    if decoded is None or b"\0" in (decoded := decoded.rstrip(b"\0\x1a")):
        problem = "It is not text in UTF-8, UTF-16 or Windows-1252, or it is cut off in the middle of a character."
        raise Refusal(Fault(problem, file, remedy="Save it again as CSV UTF-8."))
    return decoded


def _refuse_other_code_pages(content: bytes, file: str) -> None:
    """Almost any bytes are valid cp1252, so it is not taken on trust."""
    if b"\0" not in content and (found := _NOT_WESTERN.search(content)):
        problem = "The text mixes encodings, or is in one other than UTF-8, UTF-16 and Windows-1252, or it is cut off."
        line = content.count(b"\n", 0, found.start()) + 1
        raise Refusal(Fault(problem, file, line, remedy="Save it again as CSV UTF-8."))


def _as(content: bytes, encoding: str) -> bytes | None:
    try:
        return content.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError:
        return None


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def word(text: str) -> str:
    """Large Cap, large-cap and LARGE_CAP are all large_cap."""
    return re.sub(r"[\s_-]+", "_", text.strip(INVISIBLE).lower())


@lru_cache(maxsize=2**15)
def heading(text: str | None) -> str:
    """A header with only its letters and digits, less a unit that changes nothing."""
    harmless = (
        r"[(\[]\s*(in )?(\$|us\$|usd|%|percent|years?|yrs|days|par|shares|yes/no|y/n|et|optional|required)\s*[)\]]"
    )
    return re.sub(r"[\W_]+", "", re.sub(harmless, "", (text or "").lower()))
