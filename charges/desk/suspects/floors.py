"""A fall needs evidence: floors come and go with suspects, and the accounts' calls follow them."""

import datetime as dt
from collections.abc import Collection, Iterable
from decimal import Decimal

from django.db.models import QuerySet

from charges.calls import queries
from charges.calls.ledger.settling import settle
from charges.calls.models import NOTHING, Call
from charges.calls.queries import FOR_A_CYCLE
from charges.desk.suspects.recounting import recount
from charges.engine.inputs import CYCLE
from charges.feeds.store.book import current_book
from charges.feeds.suspects import repeats
from charges.feeds.suspects.finding import REQUIREMENTS
from charges.runs.models import Bearing, Provisional, Requirement, Run, Suspect, current, latest_cycles
from charges.runs.provisional import marking
from charges.runs.provisional.reading import floors_of
from charges.runs.provisional.rule import FAR_BACK
from charges.runs.replay import Replay
from charges.runs.suspects import BALANCE_FEEDS, findings_of
from margin_admin.clock import AsOf
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor, Proposal
from parameters.calendars.closures import calendars
from parameters.versions import timeline


def follow(by: Actor, suspects: Collection[Suspect], voided: Iterable[Run] = ()) -> None:
    """Brings floors, money in doubt and calls into line with suspects found or settled, and with voided cycles.

    Call it once the runs that a correction changes have been marked, since their floors stay until they are rerun.
    """
    _tie_to_the_last_cycles(suspects)
    cycles = Run.objects.filter(kind=CYCLE, bearings__suspect__in=suspects).only("division", "as_of", "kind")
    true_up(by, marking.update(by, {*cycles, *voided}))
    recount(by, suspects)


def true_up(by: Actor, changed: marking.Changed) -> None:
    """Settles the accounts whose floors have changed, from the first cycle at which any did."""
    if changed:
        first_day = min(run.date for run in changed)
        settle(by, set[str]().union(*changed.values()), AsOf(first_day, dt.time.min).instant)


def _tie_to_the_last_cycles(suspects: Collection[Suspect]) -> None:
    """Ties each last cycle to suspects that later input has found in its own, and for which it will not be rerun."""
    in_inputs = [each for each in suspects if each.feed not in (REQUIREMENTS, *BALANCE_FEEDS)]
    unsettled = [each for each in in_inputs if each.status == Suspect.Status.OPEN]
    for cycle in latest_cycles() if unsettled else []:
        tied = set(cycle.bearings.values_list("suspect", flat=True))
        late = [each for each in unsettled if each.as_of <= cycle.as_of and each.pk not in tied]
        if cycle.rerun_because or not late:
            continue
        replay = Replay(current_book(), timeline(division=cycle.division), calendars())
        inputs = replay.inputs_of(cycle.division, cycle.as_of, CYCLE)
        # Its earlier runs are taken to have read the value too, or a figure since corrected would become the floor.
        runs = Run.objects.filter(division=cycle.division, as_of=cycle.as_of, kind=CYCLE, status=Run.Status.REPLACED)
        for suspect in late:
            if accounts := sorted(repeats.accounts_of(findings_of(suspect), inputs, cycle.as_of)):
                own = [cycle, *runs.exclude(bearings__suspect=suspect)]
                Bearing.objects.bulk_create(Bearing(suspect=suspect, run=run, accounts=accounts) for run in own)


def requirements_under(suspect: Suspect) -> QuerySet[Requirement]:
    """The last cycles' requirements that this suspect makes provisional."""
    marks = Provisional.objects.filter(requirement__run__in=latest_cycles()).values_list("pk", "suspects")
    return Requirement.objects.filter(pk__in=[key for key, suspects in marks if suspect.pk in suspects])


def held_up_by(suspect: Suspect) -> dict[str, Decimal]:
    """How far each account's floor is above its last cycle's figure, where this suspect is among the reasons."""
    floors = floors_of(requirements_under(suspect))
    added = {each.account_id: floor.added_to(each.requirement) for each, floor in floors.items()}
    return {account: amount for account, amount in added.items() if amount}


def _calls_of_cycles(accounts: Collection[str]) -> QuerySet[Call]:
    return queries.open_calls().filter(FOR_A_CYCLE, account__in=list(accounts))


def lift(by: Actor, confirmed: Suspect, approval: Proposal | None) -> None:
    """Lifts a confirmed suspect's floors. Its approval also lowers the calls that only those floors had justified."""
    calls = _calls_of_cycles(held_up_by(confirmed))
    excess_before = dict(calls.values_list("pk", "excess"))
    follow(by, [confirmed])
    for key, excess, allowed in calls.values_list("pk", "excess", "may_lower"):
        if approval and (more := excess - excess_before.get(key, NOTHING)) > 0:
            calls.filter(pk=key).update(may_lower=allowed + more, lowering=approval)


@locked()
def mark_after_upgrade(by: Actor) -> None:
    """Marks the requirements on which suspects already bore, from each division's last cycle back to a clean one."""
    touched = []
    for last in latest_cycles():
        for cycle in current(division=last.division, kind=CYCLE, date__gte=last.date - FAR_BACK):
            if not cycle.bearings.exclude(suspect__status=Suspect.Status.CONFIRMED).exists():
                break
            touched.append(cycle)
    true_up(by, marking.update(by, touched))
