"""What a suspect has done to calls and requirements."""

from collections import defaultdict
from decimal import Decimal

from django.db.models import Count, Q, QuerySet, Sum

from charges.calls.models import NOTHING, Call
from charges.desk.layouts.findings import LAYOUT_TESTS
from charges.desk.suspects.floors import held_up_by
from charges.desk.suspects.recounting import accounts_in_doubt
from charges.engine.inputs import CYCLE
from charges.feeds.suspects import out_of_date, pledged
from charges.feeds.suspects.completeness import absent, cut_off, replaced
from charges.feeds.suspects.finding import Finding
from charges.runs.models import Bearing, Run, Suspect, current
from charges.runs.suspects import BALANCE_FEEDS, findings_of
from margin_admin.clock import AsOf


def is_a_balance(suspect: Suspect | Finding) -> bool:
    """Whether it is about an account's deposit or collateral."""
    return suspect.feed in BALANCE_FEEDS


def is_a_rise(finding: Finding) -> bool:
    """Whether the value is above what it was compared with."""
    return (finding.value or 0) > (finding.against or 0)


def accounts_by_run(suspect: Suspect) -> dict[Run, set[str]]:
    """The accounts that it bears on, in each run whose figures stand, oldest run first."""
    return {each.run: set(each.accounts) for each in _standing_bearings(suspect)}


def _standing_bearings(suspect: Suspect) -> QuerySet[Bearing]:
    return suspect.bearings.filter(run__status=Run.Status.SUCCEEDED).select_related("run").order_by("run__as_of")


def calls_of(suspect: Suspect) -> QuerySet[Call]:
    """The calls raised since it was found, by the runs and on the accounts that it bears on."""
    calls = Call.objects.filter(raised_at__gte=suspect.found_at).exclude(status=Call.Status.HISTORICAL)
    if is_a_balance(suspect):
        return calls.filter(account__in=[each.subject for each in findings_of(suspect)], cause=Call.Cause.SHORTFALL)
    times = defaultdict[frozenset[str], set[AsOf]](set)
    for accounts, as_of in suspect.bearings.values_list("accounts", "run__as_of"):
        times[frozenset(accounts)].add(as_of)
    own = Q(pk__in=[])
    for accounts, own_times in times.items():
        own |= Q(account__in=accounts, as_of__in=own_times)
    return calls.filter(own)


def requirement_changes(suspect: Suspect) -> list[Decimal] | None:
    """Each account's change in requirement at the first cycle that used it. None if there is nothing to compare."""
    first = _standing_bearings(suspect).filter(run__kind=CYCLE).first()
    if not first:
        return []
    run = first.run
    before = run.replaces or current(division=run.division, kind=CYCLE, as_of__lt=run.as_of).first()
    if not before:
        return None
    then = dict(before.requirements.values_list("account", "requirement"))
    now = dict(run.requirements.values_list("account", "requirement"))
    return [now[account] - then.get(account, NOTHING) for account in first.accounts]


def note_effect(suspect: Suspect) -> None:
    """Stores its calls' count and total, and the size of its effect, by which the queue is sorted."""
    found = calls_of(suspect).aggregate(count=Count("pk"), total=Sum("called"))
    suspect.calls = found["count"]
    suspect.called = found["total"] or NOTHING
    if is_a_balance(suspect):
        moves = [round(Decimal((each.value or 0) - (each.against or 0)), 2) for each in findings_of(suspect)]
    else:
        moves = requirement_changes(suspect) or []
    suspect.effect = max(suspect.called, sum(map(abs, moves), NOTHING))
    suspect.save(update_fields=["calls", "called", "effect"])


def may_lower_margin(suspect: Suspect) -> bool:
    """Whether it may lower margin: yes, unless it is known only to have raised it, or to be of no use to any run."""
    if suspect.test in LAYOUT_TESTS:  # the rows in doubt might raise it, and so might every later file's
        return True
    if is_a_balance(suspect):
        return any(is_a_rise(each) for each in findings_of(suspect))
    if suspect.test in (*out_of_date.TESTS, pledged.OLD_PRICE, *absent.TESTS, replaced.REPLACED, cut_off.CUT_OFF):
        # The input that is lacking might raise more than it has.
        return True
    if held_up_by(suspect) or accounts_in_doubt(suspect):  # confirming a rise makes collateral worth more
        return True
    runs = accounts_by_run(suspect)
    if not runs:  # it may yet be used
        return not current(as_of__gt=suspect.until, finished_at__gte=suspect.found_at).exists()
    moves = requirement_changes(suspect)
    if moves is None or any(move < 0 for move in moves):
        return True
    if not any(moves) and not calls_of(suspect).exists():  # it has raised nothing, and may hide a loss
        return True
    rerun_checks = [(run.amount, run.replaces.amount) for run in runs if run.replaces and run.kind != CYCLE]
    if any((amount or 0) < (before or 0) for amount, before in rerun_checks):
        return True
    accounts = set[str]().union(*runs.values())
    return Call.objects.filter(status__in=Call.OPEN, account__in=accounts, excess__gt=0).exists()
