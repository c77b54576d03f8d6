"""A TOML file as people save it, with nothing in it too long or too deep to check and to quote."""

import re
import tomllib
from typing import Any

from margin_admin.errors import Fault, Refusal
from margin_admin.limits import sizes
from margin_admin.tables.formats.text import decode

_INTEGERS = range(-(2**63), 2**63)  # TOML's own, to which Python does not keep
_TOO_DEEP = f"It has tables or lists more than {sizes.TOML_DEPTH} deep."
_TOO_LONG = "It has a whole number that is too long for TOML."
_KEY_PART = r"""(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*\.[ \t]*"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*(?:{_KEY_PART}){{{sizes.TOML_DEPTH}}}")


def read_toml(content: bytes, file: str, remedy: str, if_repeated: str = "") -> dict[str, Any]:
    """Returns a file's document. If it is not TOML, the refusal has `remedy`, or `if_repeated` for a repeated name."""
    sizes.within(file, len(content), sizes.TOML_BYTES, "bytes of TOML", "Check that it is the right file.")
    text = re.sub(r"\r\n?", "\n", decode(content, file).decode()).replace("\N{NO-BREAK SPACE}", " ")
    if key := _DEEP_KEY.search(text):  # reading it would take memory by the square of its parts
        raise Refusal(Fault(_TOO_DEEP, file, text.count("\n", 0, key.end()) + 1))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if re.search("[“”‘’]", text):
            remedy = "Use straight quotes."
        elif if_repeated and re.search("overwrite|twice", str(error)):
            remedy = if_repeated
        raise Refusal(Fault(f"It is not valid TOML: {error}.", file, remedy=remedy)) from None
    except RecursionError:
        raise Refusal(Fault(_TOO_DEEP, file)) from None
    except ValueError:  # Python reads no integer of thousands of digits
        raise Refusal(Fault(_TOO_LONG, file)) from None
    _check(document, (), file)
    return document


def _check(value: Any, path: tuple[object, ...], file: str) -> None:
    """Refuses a value, or one inside it, that is too deep or too long."""
    if len(path) > sizes.TOML_DEPTH:
        raise Refusal(Fault(_TOO_DEEP, file, column=".".join(map(str, path[:3]))))
    if isinstance(value, int) and value not in _INTEGERS:
        raise Refusal(Fault(_TOO_LONG, file, column=".".join(map(str, path))))
    if isinstance(value, dict):
        for key, inner in value.items():
            _check(inner, (*path, key), file)
    elif isinstance(value, list):
        for place, inner in enumerate(value, 1):
            _check(inner, (*path, place), file)
