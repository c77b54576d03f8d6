"""Bytes to UTF-8, and words to one spelling."""

import codecs
import re

from margin_admin.errors import Fault, Refusal

INVISIBLE = " \t\r\n\xa0\u2007\u202f\u200b\u200e\u200f\ufeff"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(content: bytes, file: str) -> bytes:
    """Guessers take short cp1252 files for cp1250, so the order is fixed: a byte-order mark, UTF-8, cp1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    if not marked and content.isascii():
        decoded: bytes | None = content
    else:
        decoded = next(
            filter(None, (_as(content, name) for name in ([marked] if marked else ["utf-8", "cp1252"]))), None
        )
        if decoded is None and content in {mark for mark, _ in _MARKS}:
            decoded = b""
    if decoded is None or b"\0" in (decoded := decoded.rstrip(b"\0\x1a")):
        problem = "It is not text in UTF-8, UTF-16 or Windows-1252, or it is cut off in the middle of a character."
        raise Refusal(Fault(problem, file, remedy="Save it again as CSV UTF-8."))
    return decoded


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


def heading(text: str | None) -> str:
    """A header with only its letters and digits, less a unit that changes nothing."""
    harmless = (
        r"[(\[]\s*(in )?(\$|us\$|usd|%|percent|years?|yrs|days|par|shares|yes/no|y/n|et|optional|required)\s*[)\]]"
    )
    return re.sub(r"[\W_]+", "", re.sub(harmless, "", (text or "").lower()))
