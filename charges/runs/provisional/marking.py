"""Keeps the store's marks on provisional requirements in line with the suspects that bear on their cycles."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from django.db.models import Exists, F, OuterRef, Q, QuerySet

from charges.engine.inputs import CYCLE
from charges.engine.replays.other_waivers import with_waivers_of
from charges.feeds.definitions import CONTROLS
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.suspects.completeness.absent import ABSENT
from charges.runs.models import Bearing, Provisional, Requirement, Run, Suspect
from charges.runs.provisional.rule import Doubt, suspects_by_account
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import outcome_of
from margin_admin.changes.writing import note
from margin_admin.clock import AsOf
from margin_admin.governance import audit
from margin_admin.governance.models import Actor
from margin_admin.units import dollars
from parameters.calendars.closures import calendars

Changed = dict[Run, set[str]]  # the accounts whose mark has come, gone or changed


@dataclass(frozen=True)
class _Marked:
    """One run of a cycle, with each account's requirement and the marks on those that are provisional."""

    requirements: dict[str, int]
    marks: dict[str, Provisional]

    @classmethod
    def of(cls, run: Run | None) -> "_Marked":
        if not run:
            return cls({}, {})
        marks = Provisional.objects.filter(requirement__run=run).select_related("requirement")
        return cls(
            dict(run.requirements.values_list("account", "pk")),
            {mark.requirement.account_id: mark for mark in marks},
        )

    def last_sound(self, account: str) -> int | None:
        """The id of the account's last sound requirement, up to and including this run's."""
        if account in self.marks:
            return self.marks[account].sound_id
        return self.requirements.get(account)


def update(by: Actor, touched: Collection[Run]) -> Changed:
    """Marks afresh the cycles whose bearings have changed, and as many later ones as that moves."""
    times = defaultdict[str, list[AsOf]](list)
    for run in touched:
        if run.kind == CYCLE:
            times[run.division].append(run.as_of)
    changed: Changed = {}
    for division, own in times.items():
        changed |= _update_from(by, division, min(own), max(own))
    return changed


def _cycles(division: str) -> QuerySet[Run]:
    """Every run of the division's cycles, in order. One that a rerun has replaced may be the last that was sound."""
    runs = Run.objects.filter(division=division, kind=CYCLE, status__in=[Run.Status.SUCCEEDED, Run.Status.REPLACED])
    return runs.only("division", "as_of", "date", "kind", "status", "rerun_because", "manifest").order_by("as_of", "id")


def _update_from(by: Actor, division: str, first: AsOf, last: AsOf) -> Changed:
    runs = _cycles(division).filter(as_of__gte=first)
    if not Bearing.objects.filter(run__in=runs.values("pk")).exists():
        return {}
    previous = _cycles(division).filter(as_of__lt=first).last()
    before = _Marked.of(previous)
    last_cycle = None
    changed: Changed = {}
    for run in list(runs):
        if previous and previous.as_of < run.as_of:
            if previous.as_of > last and previous not in changed:
                break  # all that follows rests on marks that have not moved
            last_cycle = previous.as_of
        stored = _Marked.of(run)
        due = _marks_due(run, stored, before, last_cycle)
        if accounts := _save(by, run, stored.marks, due):
            changed[run] = accounts
        if not _rests_on_a_withdrawal(run):
            before = _Marked(stored.requirements, due)
        previous = run
    return changed


def _rests_on_a_withdrawal(run: Run) -> bool:
    """Whether a replaced run had input of its own time that has since been withdrawn. Its figures set no floor."""
    if run.status != Run.Status.REPLACED:
        return False
    parts = StoredPart.objects.filter(
        Q(bears_on__contains=run.division) | Q(feed=CONTROLS.name),
        delivery__status=Delivery.Status.WITHDRAWN,
        first__lte=run.as_of,
        last__gte=run.as_of,
    )
    withdrawn = set(parts.values_list("pk", flat=True))
    if not withdrawn:
        return False
    manifest = read_manifest(run.manifest)
    return any(part <= manifest.last_part for part in withdrawn.difference(manifest.withdrawn))


def _marks_due(run: Run, own: _Marked, before: _Marked, last_cycle: AsOf | None) -> dict[str, Provisional]:
    counted = {account: mark.suspects for account, mark in before.marks.items()}
    found = suspects_by_account(_doubts(run), run.as_of, last_cycle, counted, calendars()[run.division])
    marks = {
        account: Provisional(pk=own.requirements[account], sound_id=before.last_sound(account), suspects=suspects)
        for account, suspects in found.items()
        if account in own.requirements
    }
    _restate(run, marks)
    return marks


def _restate(run: Run, marks: dict[str, Provisional]) -> None:
    """Gives each floor this run's waivers in place of its sound cycle's, so that they start and end on their dates."""
    sound_ids = [mark.sound_id for mark in marks.values() if mark.sound_id]
    accounts_by_run = defaultdict[int, list[str]](list)
    for key, account in Requirement.objects.filter(pk__in=sound_ids).values_list("run", "account"):
        accounts_by_run[key].append(account)
    for sound in Run.objects.filter(pk__in=list(accounts_by_run)):
        later, its_own = read_manifest(run.manifest).in_force, read_manifest(sound.manifest).in_force
        restated = with_waivers_of(later, outcome_of(sound), its_own)
        for account in restated.keys() & accounts_by_run[sound.pk]:
            total, requirement = restated[account]
            marks[account].restated_total = dollars(total)
            marks[account].restated_requirement = dollars(requirement)


def _doubts(run: Run) -> list[Doubt]:
    """The suspects that leave a run unsound. One that is corrected still does, unless the run needs no rerun."""
    in_doubt = Q(suspect__status=Suspect.Status.OPEN)
    if run.rerun_because or run.status == Run.Status.REPLACED:
        in_doubt |= Q(suspect__status=Suspect.Status.CORRECTED)
    # A portfolio that is back at a later cycle is still lacking from this one.
    never_filled = Bearing.objects.filter(
        suspect=OuterRef("suspect"), run__as_of=F("suspect__as_of"), run__status=Run.Status.SUCCEEDED
    )
    in_doubt |= Q(Exists(never_filled), suspect__test=ABSENT, suspect__status=Suspect.Status.CORRECTED)
    rows = run.bearings.filter(in_doubt).values_list("suspect", "suspect__feed", "suspect__until", "accounts")
    return [Doubt(*row) for row in rows]


def _save(by: Actor, run: Run, stored: dict[str, Provisional], due: dict[str, Provisional]) -> set[str]:
    """Puts the marks that are due in place of those stored, and returns the accounts for which they differ."""
    before = {account: _described(mark) for account, mark in stored.items()}
    after = {account: _described(mark) for account, mark in due.items()}
    accounts = sorted(account for account in before | after if before.get(account) != after.get(account))
    if not accounts:
        return set()
    note("requirement", [(due.get(account) or stored[account]).pk for account in accounts])
    Provisional.objects.filter(pk__in=[stored[account].pk for account in accounts if account in stored]).delete()
    Provisional.objects.bulk_create(due[account] for account in accounts if account in due)
    audit.record(
        by,
        "run.provisional_changed",
        run,
        before={account: before.get(account) for account in accounts},
        after={account: after.get(account) for account in accounts},
    )
    return set(accounts)


def _described(mark: Provisional) -> str:
    floor = f"the floor is requirement {mark.sound_id}" if mark.sound_id else "there is no floor"
    if mark.restated_requirement is not None:
        floor += f", which comes to {mark.restated_requirement:.2f} with this cycle's waivers"
    return f"Provisional, for suspects {mark.suspects}; {floor}"
