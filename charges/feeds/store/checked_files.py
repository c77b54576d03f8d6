"""A delivery's files once they are checked, kept so that they are not read a second time."""

from dataclasses import dataclass, field

from charges.feeds.checking import Checked
from charges.feeds.sources import Source
from parameters.schedules.timeline import Timeline


@dataclass(frozen=True)
class CheckedFiles:
    sources: list[Source]
    checked: Checked
    reference: dict[str, str] = field(default_factory=dict)  # the store's files of it then; none in an empty store
    parameters: Timeline | None = None  # the store's then, which count only for files that bring none

    def holds_for(self, sources: list[Source], reference: dict[str, str], parameters: Timeline) -> bool:
        if self.sources != sources or self.reference != reference:
            return False
        if self.checked.parameters:
            return True
        return self.parameters is not None and self.parameters.versions == parameters.versions
