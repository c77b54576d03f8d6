"""Environment variables, each taken as it is written or else refused."""

import math
import os
import re
from collections.abc import Callable
from typing import Any

import environ
from django.core.exceptions import ImproperlyConfigured

from margin_admin.environment import urls

_TRUE = ("true", "on", "ok", "y", "yes", "1")
_FALSE = ("false", "off", "n", "no", "0")
_HOST = re.compile(r"([a-z0-9_][a-z0-9_.-]*|\[[0-9a-f:.]+\])(:[1-9][0-9]*)?")


def _switch(text: str) -> bool:
    word = text.strip().lower()
    if word not in _TRUE + _FALSE:
        raise ValueError
    return word in _TRUE


def _whole_number(text: str) -> int:
    if int(text) < 0:
        raise ValueError
    return int(text)


def _number(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ValueError
    return float(text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


_READERS: dict[type, tuple[Callable[[str], Any], str]] = {
    str: (str, "text"),
    list: (_names, "a list"),
    bool: (_switch, "true or false"),
    int: (_whole_number, "a whole number, with no sign or unit"),
    float: (_number, "a number, with no sign or unit"),
}


class Variables(environ.Env):
    """Left to itself, django-environ reads "$x" as the name of another variable, "ture" as false and "5m" as 5."""

    def get_value(self, var: str, cast: Any = str, default: Any = environ.Env.NOTSET, **_: Any) -> Any:
        """Returns a variable as the type `cast`. One that is blank counts as not set."""
        text = os.environ.get(var, "")
        if not text.strip():
            if default is self.NOTSET:
                raise ImproperlyConfigured(f"Set {var}.")
            return default
        read, wanted = _READERS[cast]
        try:
            return read(text)
        except ValueError:
            raise ImproperlyConfigured(f"{var} must be {wanted}.") from None

    def positive(self, var: str, cast: type, default: float) -> Any:
        """Returns a number that cannot be 0, which an operator may take to mean "no limit"."""
        number = self.get_value(var, cast, default)
        if not number:
            raise ImproperlyConfigured(f"{var} must be more than 0.")
        return number

    def matching(self, var: str, default: str, pattern: str, wanted: str) -> str:
        """Returns a variable that must match a pattern, which `wanted` puts into words."""
        text = self.get_value(var, default=default).strip()
        if not re.fullmatch(pattern, text):
            raise ImproperlyConfigured(f"{var} must be {wanted}.")
        return text

    def hosts(self, var: str) -> list[str]:
        """Returns a list of hosts in lower case, each with or without a port."""
        hosts = [host.lower() for host in self.get_value(var, list, [])]
        if not all(map(_HOST.fullmatch, hosts)):
            raise ImproperlyConfigured(f"{var} must be hosts, as in a.example.com,b.example.com:8443, with no * or /.")
        return hosts

    def server(self, var: str, fault_in: Callable[[str], str] = urls.fault_in) -> str:
        """Returns the URL of a server, or nothing if the variable is not set."""
        url = self.get_value(var, default="").strip()
        if url and (fault := fault_in(url)):
            raise ImproperlyConfigured(f"{var} cannot be used. {fault}")
        return url
