"""The jobs of a study that is split by days. The last job of each stage queues the next.

A piece's number is its job's rank, and what it has made is in the study's `pieces`.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import polars as pl
from django.db.models import F

from charges.engine.inputs import CYCLE, Outcome
from charges.runs.replay import Replay
from charges.runs.store import results
from charges.studies import services
from charges.studies.impact import jobs, stages
from charges.studies.impact.side import NO_INTRADAY, replacing
from charges.studies.models import Study
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue
from margin_admin.storage import files

_SIDES = ("before", "after")
CYCLES, CHECKS, SUMMING_UP = "study_cycles", "study_checks", "study_summing_up"


class _StudyJob:
    """What each of the jobs starts from."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.study = Study.objects.get(pk=job.subject)
        self.division = self.study.division
        self.step = jobs.cancellation_check(self.study)
        jobs.mark_under_way(self.study)
        self.runs = services.run_times(self.study)
        self.pieces = stages.pieces(self.runs)
        self.with_checks = [n for n, piece in enumerate(self.pieces) if any(kind != CYCLE for _, kind in piece)]

    @cached_property
    def earlier(self) -> list[Outcome]:
        return results.before(self.division, self.runs[0][0])

    @cached_property
    def _replay(self) -> Replay:
        return jobs.replay_for(self.study)

    def replay(self, side: str) -> Replay:
        return replacing(self._replay, self.division, self.study.question[side])

    def made(self, key: str) -> dict[str, pl.DataFrame]:
        """The tables that an earlier job stored under this key."""
        return {name: files.get_frame(digest) for name, digest in self.study.pieces[key].items()}

    def finish(self, made: Mapping[str, Mapping[str, pl.DataFrame]], runs: int, then: Callable[[], None]) -> None:
        """Stores what the job made, counts `runs` as done on both sides, and calls `then`, which sees every piece."""
        digests = {key: files.put_frames(own) for key, own in made.items()}
        with finishing(self.job):
            self.study.refresh_from_db(fields=["pieces"])
            self.study.pieces |= digests
            done = {f"done_{side}": F(f"done_{side}") + runs for side in _SIDES}
            jobs.mark_under_way(self.study, pieces=self.study.pieces, **done)
            then()

    def has_all(self, stage: str, names: Iterable[int | str]) -> bool:
        return all(f"{stage} {name}" in self.study.pieces for name in names)

    def queue(self, kind: str, ranks: Iterable[int]) -> None:
        for rank in ranks:
            enqueue(kind, [self.study.pk], rank=rank)


def do_groundwork(job: Job) -> None:
    """Stage 1: lays the groundwork of one piece's cycles, on both sides."""
    work = _StudyJob(job)
    piece = work.pieces[job.rank]
    laid = {side: stages.lay_groundwork(work.replay(side), work.division, piece, work.step) for side in _SIDES}

    def then() -> None:
        if work.has_all("groundwork", range(len(work.pieces))):
            work.queue(CYCLES, range(len(_SIDES)))

    work.finish({f"groundwork {job.rank}": laid}, sum(kind == CYCLE for _, kind in piece), then)


def do_cycles(job: Job) -> None:
    """Stage 2: completes all the cycles of one side, in order."""
    work = _StudyJob(job)
    side = _SIDES[job.rank]
    laid = [files.get_frame(work.study.pieces[f"groundwork {n}"][side]) for n in range(len(work.pieces))]
    tables, carried = stages.cycles(work.replay(side), work.division, work.runs, work.earlier, laid, work.step)

    def then() -> None:
        if not work.has_all("cycles", _SIDES):
            return
        if work.with_checks:
            work.queue(CHECKS, work.with_checks)
        else:
            work.queue(SUMMING_UP, [0])

    work.finish({f"cycles {side}": tables, f"carried {side}": carried}, 0, then)


def do_checks(job: Job) -> None:
    """Stage 3: replays one piece's checks, on both sides."""
    work = _StudyJob(job)
    piece = work.pieces[job.rank]
    charged = {}
    for side in _SIDES:
        carried = work.made(f"carried {side}")
        charged[side] = stages.checks(
            work.replay(side), work.division, work.runs, piece, work.earlier, carried, work.step
        )

    def then() -> None:
        if work.has_all("checks", work.with_checks):
            work.queue(SUMMING_UP, [0])

    work.finish({f"checks {job.rank}": charged}, sum(kind != CYCLE for _, kind in piece), then)


def sum_up(job: Job) -> None:
    """Joins each side's cycles to its intraday charges, and finishes the study."""
    work = _StudyJob(job)
    study = work.study
    sides = {}
    for side in _SIDES:
        charged = [files.get_frame(study.pieces[f"checks {n}"][side]) for n in work.with_checks]
        left = jobs.less_trade_errors(study, {"intraday": pl.concat([NO_INTRADAY, *charged])})
        sides[side] = study.pieces[f"cycles {side}"] | {"intraday": files.put_frame(left["intraday"])}
    with finishing(job):
        study.refresh_from_db()
        for side, digests in sides.items():
            jobs.keep_side(study, side, digests)
