"""Which calls wait because a run that they rest on is to be run again."""

from collections.abc import Iterator

from django.db.models import Q

from charges.calls.models import Call
from charges.engine.inputs import CYCLE
from charges.runs.models import current
from margin_admin.clock import AsOf
from members.terms import DIVISIONS


def last_cycle_by(division: str, as_of: AsOf) -> AsOf | None:
    return current(division=division, kind=CYCLE, as_of__lte=as_of).values_list("as_of", flat=True).first()


def on_stale_runs() -> Q:
    """Calls whose cycle is marked for rerun; and intraday calls, if any check since that cycle is."""
    found = Q(pk__in=[])
    for division in DIVISIONS:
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
            yield span & ~Q(component="")
