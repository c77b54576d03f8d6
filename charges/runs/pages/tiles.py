"""Where an account stands now is for the calls to say. They come above the runs, so they hand their tiles down."""

from collections.abc import Callable
from typing import Any

TILES: list[Callable[[Any, str], list[Any]]] = []  # given the audience and the account
