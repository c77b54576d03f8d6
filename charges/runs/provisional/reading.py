"""What the store's cycles require of each account, once the floors under provisional requirements are counted."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

from django.db.models import Q, QuerySet
from django.db.models.functions import Coalesce

from charges.runs.models import Bearing, Provisional, Requirement, Run, Suspect
from charges.runs.provisional.floor import Floor
from margin_admin.clock import AsOf, today


@dataclass(frozen=True)
class Required:
    """What one cycle requires of one account. An account that has ended owes no minimum."""

    run: int
    account: str
    computed: Decimal
    is_provisional: bool
    floor: Decimal | None

    @property
    def amount(self) -> Decimal:
        return self.computed if self.floor is None else max(self.computed, self.floor)


def required_rows(requirements: QuerySet[Requirement]) -> list[Required]:
    """Returns what each of these requirements asks for today."""
    day = today()
    floor = Coalesce("provisional__restated_requirement", "provisional__sound__requirement")
    floor_total = Coalesce("provisional__restated_total", "provisional__sound__total")
    columns = ("run", "account", "account__end", "provisional", "requirement", "total")
    rows = requirements.values_list(*columns, floor, floor_total)
    found = []
    for run, account, end, mark, requirement, total, sound_requirement, sound_total in rows:
        if end and end < day:
            found.append(Required(run, account, total, bool(mark), sound_total))
        else:
            found.append(Required(run, account, requirement, bool(mark), sound_requirement))
    return found


def with_floors(requirements: QuerySet[Requirement]) -> QuerySet[Requirement]:
    """Loads with each requirement what `floor_of` reads, so that a list of them costs no more queries."""
    return requirements.select_related("provisional__sound__run")


def floor_of(requirement: Requirement) -> Floor | None:
    """Returns the requirement's floor, or None if it is not provisional."""
    if not hasattr(requirement, "provisional"):
        return None
    mark = requirement.provisional
    doubted = requirement.run.as_of
    if not mark.sound:
        return Floor(doubted, None, None, tuple(mark.suspects))
    is_restated = mark.floor != mark.sound.requirement
    return Floor(doubted, mark.sound.run.as_of, mark.floor, tuple(mark.suspects), is_restated=is_restated)


def floors_of(requirements: QuerySet[Requirement]) -> dict[Requirement, Floor]:
    """Returns the floor of each of these requirements that is provisional, in order of account."""
    marked = with_floors(requirements.filter(provisional__isnull=False)).select_related("run").order_by("account")
    return {requirement: floor for requirement in marked if (floor := floor_of(requirement))}


def floors_now(cycles: Collection[Run], accounts: Collection[str]) -> dict[str, Floor]:
    """Returns the floor of each account whose last cycle, among these, has suspect input; or a check since."""
    requirements = Requirement.objects.filter(run__in=list(cycles), account__in=accounts)
    floors = {requirement.account_id: floor for requirement, floor in floors_of(requirements).items()}
    in_checks = _doubts_since(cycles, set(accounts) - set(floors))
    for sound in requirements.filter(account__in=list(in_checks)).select_related("run"):
        suspects = in_checks[sound.account_id]
        first = min(suspects.values())
        floors[sound.account_id] = Floor(first, sound.run.as_of, sound.requirement, tuple(suspects), True)
    return floors


def _doubts_since(cycles: Collection[Run], accounts: set[str]) -> dict[str, dict[int, AsOf]]:
    """Returns, by account, each unsettled suspect that has arisen since the cycle, with the first check to use it."""
    since = Q(pk__in=[])
    for cycle in cycles:
        since |= Q(run__division=cycle.division, run__as_of__gt=cycle.as_of, suspect__until__gt=cycle.as_of)
    bearings = Bearing.objects.filter(since, suspect__status=Suspect.Status.OPEN, run__status=Run.Status.SUCCEEDED)
    found = defaultdict[str, dict[int, AsOf]](dict)
    for suspect, as_of, own in bearings.order_by("run__as_of").values_list("suspect", "run__as_of", "accounts"):
        for account in accounts.intersection(own):
            found[account].setdefault(suspect, as_of)
    return found


def oldest_floor(since: AsOf, division: str) -> AsOf:
    """Returns the time of the oldest sound cycle that sets a floor at any cycle since then; or else `since`."""
    marks = Provisional.objects.filter(requirement__run__division=division, requirement__run__as_of__gte=since)
    standing = marks.filter(requirement__run__status=Run.Status.SUCCEEDED).exclude(sound=None)
    return standing.order_by("sound__run__as_of").values_list("sound__run__as_of", flat=True).first() or since
