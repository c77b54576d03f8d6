"""Holds: which calls wait, because relief is asked for, or their input is suspect or being corrected."""

from collections.abc import Iterator

from django.db.models import Exists, ExpressionWrapper, Min, OuterRef, Q, QuerySet
from django.db.models.fields import BooleanField

from charges.calls import corrections
from charges.calls.models import Call
from charges.calls.queries import AWAITS_BALANCES, IS_INTRADAY, PAID_IN_REVIEW, awaits_relief
from charges.engine.inputs import CYCLE
from charges.feeds.book import ALWAYS
from charges.feeds.feed import EVER
from charges.feeds.selection.snapshots import is_cycle_time
from charges.feeds.store.book import current_book
from charges.runs import suspects
from charges.runs.models import Run, Suspect, current
from charges.runs.queueing import is_live
from margin_admin.clock import AsOf, now, today
from members.terms import DIVISIONS
from parameters.calendars.closures import calendars


def held() -> Q:
    """Picks the calls that a request, a rerun or a suspect is keeping from being sent."""
    has_a_reason = awaits_relief() | on_stale_runs() | on_corrections() | on_suspects(by_its_own_run=True)
    return may_be_held() & has_a_reason


def seen_by_its_member() -> Q:
    """Picks the calls that have been sent or have taken money, but for those in review that are in doubt."""
    seen = Q(notified_at__isnull=False) | Q(status=Call.Status.SUPERSEDED, paid__gt=0)
    if Call.objects.filter(PAID_IN_REVIEW).exists():  # rare, and the holds cost queries
        return seen | (PAID_IN_REVIEW & ~held() & ~AWAITS_BALANCES)
    return seen


def may_be_held() -> Q:
    """Picks the calls whose `hold_until` is still to come. All holds end then, so nobody can stop a call alone."""
    return Q(hold_until__isnull=False, hold_until__gt=now())


def held_for_a_rerun() -> Q:
    """Picks the calls that wait for a rerun, which nobody can release."""
    return on_stale_runs() & may_be_held()


def on_corrections() -> Q:
    """Picks the calls that a correction, awaiting approval, would lower."""
    return Q(pk__in=corrections.awaiting_approval())


def on_stale_runs() -> Q:
    """Picks the calls whose cycle is marked for rerun; and intraday calls, if any check since that cycle is."""
    found = Q(pk__in=[])
    marked = current().exclude(rerun_because="").order_by("division")  # a run's own order would defeat distinct
    for division in marked.values_list("division", flat=True).distinct():
        for span in _stale_spans(division):
            found |= Q(division=division) & span
    return found


def _stale_spans(division: str) -> Iterator[Q]:
    open_calls = Call.objects.filter(division=division, status__in=Call.OPEN)
    oldest = open_calls.order_by("as_of").values_list("as_of", flat=True).first()
    if not oldest:
        return
    since = current(division=division, as_of__gte=last_cycle_by(division, oldest) or oldest)
    marked = list(since.exclude(rerun_because="").values_list("as_of", flat=True))
    if not marked:
        return
    cycles = sorted(since.filter(kind=CYCLE).values_list("as_of", flat=True))
    for cycle, following in zip(cycles, [*cycles[1:], None], strict=False):
        span = Q(as_of__gte=cycle) & (Q(as_of__lt=following) if following else Q())
        if cycle in marked:
            yield span
        elif any(as_of > cycle and (not following or as_of < following) for as_of in marked):
            yield span & IS_INTRADAY


def on_suspects(by_its_own_run: bool = False) -> Q:
    """Picks the calls of accounts on which a suspect bears; or only those of its runs, and of later ones.

    A call whose own run has been replaced may now rest on a later one, and so is always picked.
    """
    first: dict[str, AsOf] = {}
    for account, as_of in _suspect_accounts():
        first[account] = min(as_of, first.get(account, as_of)) if by_its_own_run else EVER
    found = Q(pk__in=[])
    for as_of in set(first.values()):
        found |= Q(as_of__gte=as_of, account__in=[account for account in first if first[account] == as_of])
    if first and by_its_own_run:
        standing = Run.objects.filter(pk=OuterRef("run"), status=Run.Status.SUCCEEDED)
        found |= Q(~Exists(standing), account__in=list(first))
    return found


def accounts_with_suspects() -> set[str]:
    """Returns the accounts on which an unsettled suspect bears now."""
    return {account for account, _ in _suspect_accounts()}


def accounts_with_suspect_requirements(division: str) -> set[str]:
    """Returns the accounts with a suspect other than a balance, which never counts for more than a sound one."""
    bearings = suspects.bearings_since(division, live_since(division))
    of_requirements = bearings.exclude(suspect__feed__in=suspects.BALANCE_FEEDS)
    return {account for accounts in of_requirements.values_list("accounts", flat=True) for account in accounts}


def _suspect_accounts() -> Iterator[tuple[str, AsOf]]:
    """Yields each account on which an unsettled suspect bears now, with a time from which it does."""
    if not suspects.unsettled().exists():
        return
    for accounts in suspects.of_balances().values():
        yield from ((account, EVER) for account in accounts)
    for division in DIVISIONS:
        bearings = suspects.bearings_since(division, live_since(division))
        for accounts, as_of in bearings.values_list("accounts", "run__as_of"):
            yield from ((account, as_of) for account in accounts)


def suspects_of(call: Call) -> list[Suspect]:
    """Returns the suspects of the call's run and account, and while it is open those of the account's balance."""
    of_balances = suspects.of_balances() if call.is_open else {}
    own = [suspect for suspect, accounts in of_balances.items() if call.account_id in accounts]
    return suspects.in_run(call.run, call.account_id) + own


def last_cycle_by(division: str, as_of: AsOf) -> AsOf | None:
    """Returns the time of the last cycle at or before this time."""
    return current(division=division, kind=CYCLE, as_of__lte=as_of).values_list("as_of", flat=True).first()


def live_since(division: str) -> AsOf:
    """Returns the time of the last cycle; or of an earlier one, if a call since then has not been sent."""
    unsent = Call.objects.filter(division=division, status=Call.Status.REVIEW).aggregate(first=Min("as_of"))
    return last_cycle_by(division, unsent["first"] or ALWAYS) or EVER


def run_to_come(division: str) -> str:
    """Says why nothing can be returned, if a run is awaited that could raise what is required. Otherwise blank."""
    last = last_cycle_by(division, ALWAYS) or EVER
    part = next(current_book().newest_first("positions", ALWAYS, division), None)
    if part and part.first > last and is_cycle_time(division, part.first):
        return f"The positions of {division} {part.first.label} are in, so nothing can be returned until that has run."
    if marked := current(division=division, as_of__gte=last).exclude(rerun_because="").last():
        return f"{marked} is marked for rerun, so nothing can be returned until it has been run again."
    calendar = calendars()[division]
    close = AsOf(calendar.shift(today(), -1))
    if last < close and is_live(division, calendar):
        return f"{division} {close.label} has not run, so nothing can be returned until it or a later cycle has."
    return ""


def with_holds(calls: QuerySet[Call]) -> QuerySet[Call]:
    """Gives each call `is_held`: whether a request, a rerun or a suspect is keeping it from being sent."""
    return calls.annotate(is_held=ExpressionWrapper(held(), BooleanField()))  # type: ignore[no-redef]
