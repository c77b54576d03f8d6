"""Reading a delivery's files, and finding what is new or suspect in them. It is slow, and needs no lock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from charges.bank.pages.entries import preview_tables
from charges.bank.plan import Plan
from charges.desk import mending
from charges.desk.deliveries.opening_parameters import (
    has_figures,
    notes_on_approved_versions,
    on_the_opening_edition,
    refuse_a_change,
    refuse_waivers,
    with_stored_choices,
)
from charges.desk.layouts.examining import ExaminedLayouts
from charges.desk.suspects import tracking
from charges.feeds.checking import refuse_all_but_the_banks
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.feeds.store.answer_effects import effect_tables
from charges.feeds.store.book import current_book
from charges.feeds.store.changes import Examined, examine
from charges.feeds.store.layouts import Memory
from charges.feeds.store.marginable import refuse_gaps
from charges.feeds.store.originals import store_original
from charges.feeds.store.preview import preview
from charges.feeds.suspects import judge
from charges.feeds.suspects.finding import Suspicion
from margin_admin.clock import AsOf
from margin_admin.errors import listed
from margin_admin.governance.models import Actor
from margin_admin.pages.output.saved import saved
from margin_admin.storage import damage, files
from parameters import versions
from parameters.schedules.timeline import Timeline


@dataclass(frozen=True)
class Intake:
    """A delivery's files, examined against the store as it stood when they were read."""

    sources: list[Source]
    examined: Examined
    new_parameters: bool
    suspicions: Sequence[Suspicion]
    layouts: ExaminedLayouts
    # How the store stood: its files of reference data, its withdrawn parts and its parameters.
    reference: dict[str, str]
    withdrawn: list[int]
    parameters: Timeline

    @classmethod
    def of(cls, sources: list[Source], earlier: "Intake | None" = None, is_bank_only: bool = False) -> "Intake":
        """Examines the files, or refuses them. An `earlier` try's reading of them is used if it still holds.

        Files that have come before mend whatever is damaged of what they then stored.
        """
        mended: list[str] = []
        while True:
            try:
                intake = cls._examined(sources, earlier, is_bank_only)
                break
            except files.Damaged as damaged:
                just_mended = mending.from_files_sent(sources) or mending.from_originals([damaged.digest])
                if set(just_mended).issubset(mended):
                    raise
                mended += just_mended
        if not intake.is_news or damage.alerted():
            mended += mending.from_files_sent(sources)
        if mended:
            intake.examined.notes.append(f"Damaged stored files were mended: {listed(map(files.path_of, mended))}.")
        return intake

    @classmethod
    def _examined(cls, sources: list[Source], earlier: "Intake | None", is_bank_only: bool) -> "Intake":
        if is_bank_only:  # first, since what follows compares a parameters file with the desk's
            refuse_all_but_the_banks((source.name, "parameters") for source in sources if source.is_parameters)
        book = current_book()
        stored = versions.timeline()
        sources, notes = with_stored_choices(sources)
        memory = Memory.now()
        checked = None
        if (
            earlier
            and earlier.layouts.memory == memory
            and earlier.reading_holds_for(sources, book.reference_files, stored)
        ):
            checked = earlier.examined.checked
        examined = examine(on_the_opening_edition(sources), book, checked, memory.answers_for, is_bank_only)
        wanted = examined.checked.parameters
        judged_under = wanted if wanted and not has_figures() else stored
        refuse_gaps(examined, judged_under)
        layouts = ExaminedLayouts.of(examined.checked, memory)
        examined.notes.extend(judge.warnings(layouts.suspicions))
        suspicions = layouts.suspicions + tracking.find_suspicions(examined, judged_under)
        examined.notes.extend(notes)
        new_parameters = False
        if wanted:
            source = next(source for source in sources if source.is_parameters)
            refuse_waivers(wanted, source)
            if has_figures():
                refuse_a_change(wanted, source)
            else:
                examined.notes.extend(notes_on_approved_versions())
                new_parameters = bool(versions.not_stored(wanted) or versions.not_in(wanted))
        return cls(sources, examined, new_parameters, suspicions, layouts, book.reference_files, book.withdrawn, stored)

    def reading_holds_for(self, sources: list[Source], reference: dict[str, str], parameters: Timeline) -> bool:
        """Whether these files would be read just the same. The store's parameters count only if they bring none."""
        if self.sources != sources or self.reference != reference:
            return False
        return bool(self.examined.checked.parameters) or self.parameters.versions == parameters.versions

    def has_rows_of(self, feed: str, first: AsOf, last: AsOf) -> bool:
        """Whether its files have rows of that feed and span. Rows that were nothing new count too."""
        rows = self.examined.checked.dated.get(feed)
        if rows is None:
            return False
        dated_by = FEEDS[feed].dated_by
        if not dated_by:
            return True
        span = (first.stamp, last.stamp) if FEEDS[feed].is_timed else (first.day, last.day)
        return bool(rows[dated_by].is_between(*span).any())

    @property
    def is_news(self) -> bool:
        return bool(self.examined.parts or self.examined.changed or self.new_parameters or self.layouts.is_news)

    def as_delivery(self, by: Actor, status: str, **fields: Any) -> Delivery:
        """An unsaved record of the delivery, which keeps none of its files."""
        parameters = [(source.name, "parameters", None) for source in self.sources if source.is_parameters]
        return Delivery(
            status=status,
            sender=str(by),
            names=" ".join(source.name for source in self.sources),
            contents=[*self.examined.checked.files, *parameters],
            notes=self.examined.notes,
            layouts=[reading.as_json() for reading in self.layouts.readings],
            evidence=self.examined.checked.evidence,
            **{"files": []} | fields,
        )

    def keep_files(self, by: Actor, status: str, **fields: Any) -> Delivery:
        """Puts the files in the store as they came, and returns an unsaved delivery with them and its preview."""
        originals = [store_original(source) for source in self.sources]
        examined = self.examined
        effects = list(effect_tables(examined.checked.layouts, self.sources))
        effects += preview_tables(Plan.of_delivery(examined.after, examined.parts, examined.changed))
        tables = [*map(saved, effects), *preview(examined)]
        return self.as_delivery(by, status, files=originals, preview=tables, **fields)
