"""The runs that a request queues: gathered in one pass of its rehearsal, computed with no lock, stored in the next."""

from collections import defaultdict
from dataclasses import dataclass, replace

import polars as pl
from django.db.models import QuerySet

from charges.desk.rehearsal.sources import Sources, added
from charges.desk.running import job
from charges.desk.running.affected import that_calls_rest_on
from charges.desk.running.commit import commit
from charges.desk.running.compute import Computed, Wanted, work_out
from charges.desk.suspects import tracking
from charges.engine.catalogue import INTRADAY, RELIEF_TABLES
from charges.engine.inputs import CHECK, CYCLE, Outcome
from charges.feeds.definitions import FEEDS
from charges.runs.models import Run, current
from charges.runs.queueing import WAITING
from charges.runs.replay import CARRIED
from charges.runs.store import archive, results
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal
from members.terms import DIVISIONS

_History = dict[AsOf, list[str | None]]  # for each earlier run, the files that later runs read


@dataclass(frozen=True)
class _Link:
    wanted: Wanted
    stored: Outcome | None  # the result that it would replace
    is_queued: bool  # or else it is run only if an earlier one changes


@dataclass(frozen=True)
class _Chain:
    """One division's queued runs and those that build on them, with all that they read."""

    sources: Sources
    own_parts: list[int]  # the ids that the request's rows had in that pass
    earlier: list[Outcome]
    links: list[_Link]

    @property
    def work(self) -> int:
        return len(self.links) * self.sources.work_of_a_run(self.links[0].wanted.division)


@dataclass(frozen=True)
class _Rerun:
    wanted: Wanted
    own_parts: list[int]
    history: _History
    result: Computed | Refusal


class Reruns:
    """Call `begin` and `follow` in each pass, either side of the approval, and `compute` between passes."""

    def __init__(self) -> None:
        self.before = self.after = Sources.now()
        self.stored = 0  # runs, in the last pass
        self._queued_before: set[int] = set()  # the runs that were waiting, whatever the request does
        self._chains: list[_Chain] = []
        self._computed = defaultdict[tuple[str, AsOf], list[_Rerun]](list)
        self._failed: list[tuple[Wanted, Refusal]] = []

    def begin(self) -> None:
        """Notes how the store stands, and forgets what was computed from input that has changed since."""
        last_pass = self.before
        self.before = Sources.now()
        self._queued_before = set(_waiting().values_list("pk", flat=True))
        self._failed = []
        self.stored = 0
        times = [FEEDS[part.feed].counts_from(part.first) for part in self.before.parts_since(last_pass)]
        has_withdrawn = self.before.book.withdrawn != last_pass.book.withdrawn
        for division, as_of in list(self._computed):
            has_new_rows = any(time <= as_of for time in times)
            if has_withdrawn or has_new_rows or not self.before.has_the_rules_of(last_pass, division):
                del self._computed[division, as_of]

    def follow(self) -> bool:
        """Stores the queued runs, as their jobs would. False if some have to be computed first."""
        self.after = Sources.now()
        own_parts = [part.id for part in self.after.parts_since(self.before)]
        self._chains = []
        for division in DIVISIONS:
            while queued := self._queued(division):
                run = queued[0]
                if rerun := self._computed_for(run):
                    self._store(run, rerun, own_parts)
                    self.stored += 1
                else:
                    self._chains.append(_chain(queued, self.after, own_parts))
                    break
        return not self._chains

    @property
    def work(self) -> int:
        """Rows times runs, of what is still to be computed."""
        return sum(chain.work for chain in self._chains)

    def compute(self) -> None:
        """Computes the runs that the last pass lacked. Call it with no lock."""
        for chain in self._chains:
            for rerun in _computed(chain):
                self._computed[rerun.wanted.division, rerun.wanted.as_of].append(rerun)

    def faults(self) -> dict[str, list[Fault]]:
        """What the request adds to the faults of each run that failed, by the run's name. Call it with no lock."""
        found = {}
        for wanted, refusal in self._failed:
            found[f"{wanted.division} {wanted.as_of.label}"] = added(_faults_of(wanted, self.before), refusal.faults)
        return found

    def _queued(self, division: str) -> list[Run]:
        """The runs that the request has queued, and any rerun that was waiting and would now read what it changes."""
        waiting = list(_waiting().filter(division=division).order_by("as_of"))
        queued = [run for run in waiting if run.pk not in self._queued_before]
        if len(queued) == len(waiting) or self.after.is_the_same_as(self.before, division):
            return queued
        marked = set(current(division=division).exclude(rerun_because="").values_list("as_of", flat=True))
        return [run for run in waiting if run in queued or run.as_of in marked]

    def _computed_for(self, run: Run) -> _Rerun | None:
        """A result that was computed from just what this run would read now."""
        candidates = self._computed.get((run.division, run.as_of))
        if not candidates:
            return None
        wanted = Wanted.of(run)
        history = _history(results.before(run.division, run.as_of))
        for rerun in candidates:
            has_its_history = all(rerun.history.get(as_of) == files for as_of, files in history.items())
            if has_its_history and _has_the_same_relief_and_doubts(rerun.wanted, wanted):
                return rerun
        return None

    def _store(self, run: Run, rerun: _Rerun, own_parts: list[int]) -> None:
        if isinstance(rerun.result, Refusal):
            self._failed.append((rerun.wanted, rerun.result))
            job.fail(run, rerun.result)
            return
        ids = dict(zip(rerun.own_parts, own_parts, strict=True))
        manifest = rerun.result.manifest
        parts = [ids.get(part, part) for part in manifest.parts]
        manifest = replace(manifest, parts=parts, last_part=self.after.book.last_id)
        computed = replace(rerun.result, manifest=manifest, manifest_digest=manifest.put())
        if earlier := _replaced_quietly(run, computed.outcome):
            _stand_in_for(earlier, run, computed)
        else:
            archive.restore_around(run)
            commit(run, computed, is_overtaken=False)


def _waiting() -> QuerySet[Run]:
    return Run.objects.filter(status__in=WAITING)


def _chain(queued: list[Run], sources: Sources, own_parts: list[int]) -> _Chain:
    first = queued[0]
    later = current(division=first.division, as_of__gte=first.as_of)
    stored = {outcome.as_of: outcome for outcome in results.outcomes_of(later)}
    runs = {run.as_of: run for run in [*later.filter(that_calls_rest_on(first.division)), *queued]}
    links = [_Link(Wanted.of(run), stored.pop(as_of, None), run in queued) for as_of, run in runs.items()]
    earlier = results.before(first.division, first.as_of) + list(stored.values())
    return _Chain(sources, own_parts, earlier, sorted(links, key=lambda link: link.wanted.as_of))


def _computed(chain: _Chain) -> list[_Rerun]:
    """Computes each run from the results of those before it. One that fails leaves its stored result standing."""
    known = list(chain.earlier)
    reruns = []
    has_changed = False
    for link in chain.links:
        standing = link.stored
        if link.is_queued or has_changed:
            earlier = sorted((each for each in known if each.as_of < link.wanted.as_of), key=lambda each: each.as_of)
            result = _result(link.wanted, chain.sources, earlier)
            reruns.append(_Rerun(link.wanted, chain.own_parts, _history(earlier), result))
            if isinstance(result, Computed):
                has_changed = has_changed or not standing or not results.same_figures(standing, result.outcome)
                standing = replace(result.outcome, tables=results.StoredTables(result.tables))
        if standing:
            known.append(standing)
    return reruns


def _result(wanted: Wanted, sources: Sources, earlier: list[Outcome]) -> Computed | Refusal:
    try:
        return work_out(wanted, sources.book, sources.replay, earlier)
    except Refusal as refusal:
        return refusal


def _faults_of(wanted: Wanted, sources: Sources) -> list[Fault]:
    result = _result(wanted, sources, results.before(wanted.division, wanted.as_of))
    return result.faults if isinstance(result, Refusal) else []


def _history(earlier: list[Outcome]) -> _History:
    history = {}
    for outcome in earlier:
        assert isinstance(outcome.tables, results.StoredTables)
        history[outcome.as_of] = [outcome.tables.digests.get(name) for name in CARRIED]
    return history


def _has_the_same_relief_and_doubts(one: Wanted, other: Wanted) -> bool:
    if (one.kind, one.doubted) != (other.kind, other.doubted):
        return False
    return one.granted is None or other.granted is None or one.granted.equals(other.granted)


def _replaced_quietly(run: Run, outcome: Outcome) -> Run | None:
    """The check that this run replaces, if neither charges anything and a queued check will follow up the calls."""
    if run.kind != CHECK or _charges(outcome):
        return None
    standing = list(current(division=run.division, as_of__gte=run.as_of).order_by("as_of"))
    if len(standing) < 2:
        return None
    own, *later = standing
    if own.as_of != run.as_of or own.amount:
        return None
    queued = set(_waiting().filter(division=run.division).values_list("as_of", flat=True))
    return own if all(each.kind != CYCLE and each.as_of in queued for each in later) else None


def _charges(check: Outcome) -> bool:
    if any(check.tables[name].height for name in RELIEF_TABLES if name in check.tables):
        return True
    return not check.charge_rows().filter(pl.col("component").is_in(INTRADAY)).is_empty()


def _stand_in_for(earlier: Run, run: Run, computed: Computed) -> None:
    """Stores only what later runs read of a check, since its thousands of rows would hold the lock for nothing."""
    Run.objects.filter(pk=earlier.pk).update(status=Run.Status.REPLACED, rerun_because="")
    results.summarise(run, computed.outcome)
    run.status = Run.Status.SUCCEEDED
    run.replaces = earlier
    run.notifies = earlier.notifies
    run.manifest = computed.manifest_digest
    run.tables = computed.tables
    run.save()
    tracking.note_run(run, computed.prepared.inputs, computed.outcome)
