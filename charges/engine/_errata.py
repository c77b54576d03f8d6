"""Wrong results that a release has corrected. A stored run is computed again as it was, and says what it predates.

Code that corrects one keeps the former way beside the right one, and chooses by `erratum.key in inputs.errata`.
"""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Erratum:
    key: str  # manifests hold it, so it never changes
    divisions: tuple[str, ...]
    words: str  # what was wrong, as a sentence for the run's page


ERRATA: list[Erratum] = []


def all_corrected() -> frozenset[str]:
    return frozenset(erratum.key for erratum in ERRATA)


def predated(division: str, corrected: Collection[str]) -> list[Erratum]:
    return [erratum for erratum in ERRATA if division in erratum.divisions and erratum.key not in corrected]
