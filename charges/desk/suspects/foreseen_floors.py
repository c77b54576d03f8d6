"""The floors that one division's cycles would have, once a change to the book was stored and they were run again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain

from charges.desk.suspects import tracking
from charges.engine.inputs import CYCLE, Inputs, Outcome
from charges.feeds.book import Book
from charges.feeds.parts import Part
from charges.feeds.suspects import cycles
from charges.feeds.suspects.finding import REQUIREMENTS, Finding, Suspicion, grouped
from charges.runs.models import Run, Suspect, current
from charges.runs.provisional.of_a_book import BookFloors
from charges.runs.provisional.reading import floors_of
from charges.runs.store import results
from charges.runs.suspects import findings_of, unsettled
from margin_admin.clock import AsOf


@dataclass(frozen=True)
class SuspectsAfter:
    """What a change to the book would leave suspect, before any run."""

    left: Mapping[int, list[Finding]]  # of each unsettled suspect
    new: Sequence[Suspicion]
    withdrawn: Sequence[Part] = ()  # a run that read these at its own time sets no floor

    @classmethod
    def of(
        cls, rejudged: tracking.Rejudged, new: Sequence[Suspicion], closed: Sequence[Suspect] = ()
    ) -> "SuspectsAfter":
        left = {suspect.pk: rejudged.left_of(suspect) for suspect in unsettled() if suspect not in closed}
        return cls({key: findings for key, findings in left.items() if findings}, new)

    @property
    def findings(self) -> list[Finding]:
        """All that would be unsettled."""
        return [*chain.from_iterable(self.left.values()), *chain.from_iterable(each.findings for each in self.new)]


class ForeseenFloors:
    """Takes in turn the cycles that would be run again, from the marks that the store has on the one before."""

    def __init__(self, book: Book, division: str, first: AsOf, suspects: SuspectsAfter) -> None:
        self._book = book
        self._division = division
        self._withdrawn = [part for part in suspects.withdrawn if part.division in (division, "")]
        # What a cycle's own result showed is judged afresh with that cycle.
        left = {key: own for key, own in suspects.left.items() if own[0].feed != REQUIREMENTS or own[0].at < first}
        self._floors = BookFloors(book, [*map(Suspicion, left.values()), *suspects.new])
        self._last: Outcome | None = None
        if last := current(division=division, kind=CYCLE, as_of__lt=first).first():
            self._last = results.outcome_of(last)
            places = {key: place for place, key in enumerate(left)}
            doubted = {}
            for requirement, floor in floors_of(last.requirements.all()).items():
                doubted[requirement.account_id] = [places[key] for key in floor.suspects if key in places]
            self._floors.start_after(last.as_of, doubted, _sound_at(last))

    def required(self, inputs: Inputs, cycle: Outcome) -> dict[str, Decimal]:
        """Takes the next cycle, and returns what it would require of each account, with its floor."""
        self._note_the_stored_run(cycle.as_of)
        found = cycles.all_findings(self._book, inputs, cycle, self._last)
        confirmed = Suspect.objects.filter(feed=REQUIREMENTS, as_of=cycle.as_of, status=Suspect.Status.CONFIRMED)
        settled = {each.key for suspect in confirmed for each in findings_of(suspect)}
        self._floors.take(inputs, cycle, grouped([each for each in found if each.key not in settled]))
        self._last = cycle
        return self._floors.required()

    def _note_the_stored_run(self, as_of: AsOf) -> None:
        """A run that is replaced stays the last sound one, if it was sound."""
        if any(part.first <= as_of <= part.last for part in self._withdrawn):
            return
        sound = _sound_at(current(division=self._division, kind=CYCLE, as_of=as_of).get())
        self._floors.note_sound({account: (at, amount) for account, (at, amount) in sound.items() if at == as_of})


def _sound_at(cycle: Run) -> dict[str, tuple[AsOf, Decimal]]:
    """Returns the time and amount of each account's last sound requirement, up to and including this run's."""
    requirements = cycle.requirements.all()
    sound = {account: (cycle.as_of, amount) for account, amount in requirements.values_list("account", "requirement")}
    for requirement, floor in floors_of(requirements).items():
        del sound[requirement.account_id]
        if floor.sound and floor.amount is not None:
            sound[requirement.account_id] = floor.sound, floor.amount
    return sound
