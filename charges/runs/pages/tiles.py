"""The tiles that the calls app adds to an account's figures, to say where it stands now. Runs cannot import it."""

from collections.abc import Callable
from typing import Any

TILES: list[Callable[[Any, str], list[Any]]] = []  # given the audience and the account
