"""A delivery's files once they are checked, kept so that they are not read a second time."""

from dataclasses import dataclass, field

from charges.feeds.checking import Checked
from charges.feeds.sources import Source


@dataclass(frozen=True)
class Reading:
    sources: list[Source]
    checked: Checked
    reference: dict[str, str] = field(default_factory=dict)  # the store's files of it then; none in an empty store

    def holds_for(self, sources: list[Source], reference: dict[str, str]) -> bool:
        return self.sources == sources and self.reference == reference
