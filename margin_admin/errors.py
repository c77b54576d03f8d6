"""How the product says no: every fault at once, each with where, why and what to do."""

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Fault:
    """One error in the input, with its place, its reason and what to do."""

    problem: str
    file: str = ""
    row: int | None = None
    column: str = ""
    value: str = ""
    remedy: str = ""
    count: int = 1  # rows with this same fault, of which `row` is the first
    code: str = ""  # for a fault that a page can offer to mend

    def __str__(self) -> str:
        rows = f"row {self.row}" if self.row else ""
        if self.row and self.count > 1:
            rows += f" and {self.count - 1:,} more"
        where = ", ".join(part for part in (self.file, rows, self.column) if part)
        return (f"{where}: " if where else "") + f"{self.problem} {self.remedy}".strip()


class Refusal(Exception):
    """The input or request is not acceptable, and nothing was stored."""

    def __init__(self, *faults: Fault | str) -> None:
        super().__init__(*faults)
        self.faults = [Fault(fault) if isinstance(fault, str) else fault for fault in faults]

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class Conflict(Refusal):
    """The request was sound, but the record is no longer in a state that allows it."""


class NotYet(Conflict):
    """What stands in the way may pass. A pending request that is refused in any other way lapses."""


class Forbidden(Refusal):
    """This user may not do that."""


def refuse_if(faults: Iterable[Fault]) -> None:
    """Raises one refusal with all these faults, if there are any."""
    if found := list(faults):
        raise Refusal(*found)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Returns "Did you mean …?" with the closest known word, or nothing if none is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"Did you mean {close[0]}?" if close else ""


def listed(names: Iterable[object], most: int = 12) -> str:
    """Returns names joined for a note or a warning, cut short where there are many."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def gather(*steps: Callable[[], Any]) -> list[Any]:
    """Runs every step and returns their results, or raises one refusal with the faults of them all."""
    results, faults = [], []
    for step in steps:
        try:
            results.append(step())
        except Refusal as refusal:
            faults += refusal.faults
    refuse_if(dict.fromkeys(faults))
    return results
