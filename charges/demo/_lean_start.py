"""Django set up without the libraries that others import only because they happen to be installed."""

import sys

import django

# For PostgreSQL's own fields, the REST framework's test client and coloured tracebacks. They take a third of a second.
_UNUSED = ("psycopg", "requests", "rich")


def set_up() -> None:
    hidden = [name for name in _UNUSED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None makes an import fail
    try:
        django.setup()
    finally:
        for name in hidden:
            del sys.modules[name]
