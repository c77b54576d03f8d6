"""The sensitivity analysis of SEC Rule 17ad-22(e)(6)(vi): stored cycles replayed with one parameter moved at a time.

The first job replays the parameters in force, and then queues a job for each move. Every move is tested against the
first job's losses.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import polars as pl
from django.db.models import F

from charges.engine.history.observations import DEFICIENCY, KEY
from charges.engine.inputs import CYCLE, Outcome
from charges.runs.models import Run, current
from charges.runs.queueing import WAITING
from charges.runs.store import results
from charges.studies import services
from charges.studies.backtests import rises
from charges.studies.impact import jobs
from charges.studies.impact.former_rules import Replaced
from charges.studies.impact.side import Side, replacing, replayed
from charges.studies.models import Study
from charges.studies.sensitivity import report, steps
from charges.studies.sensitivity.steps import Move
from margin_admin.clock import today
from margin_admin.errors import Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import SCHEDULER
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.links import url_of
from margin_admin.pages.output.saved import saved
from margin_admin.storage import files
from members.terms import DIVISIONS
from parameters.schedules.rules.add_ons import Backtesting
from parameters.versions import timeline

IN_FORCE, MOVE = "sensitivity_base", "sensitivity_move"
_UNTIL_LOSSES_ARE_KNOWN = dt.timedelta(days=7)  # after a month's end
_MONTHS = 3


@locked()
def analyse(by: Actor, division: str, first: dt.date, last: dt.date) -> Study:
    """Starts a sensitivity analysis of the division's cycles in that span, from today's parameters."""
    parameters = timeline(division=division).on(division, today())
    schedules = steps.schedules_in(parameters)
    moves = list(steps.moves(parameters))
    question = {
        "in_force": {key: schedule.model_dump(mode="json") for key, schedule in schedules.items()},
        "target": parameters[Backtesting].coverage_target,
        "moves": [asdict(move) for move in moves],
    }
    title = f"{division}: sensitivity analysis"
    study = services.create_study(by, Study.Kind.SENSITIVITY, title, division, first, last, question, None, replays=1)
    study.steps = 1 + len(moves)
    study.save(update_fields=["steps"])
    enqueue(IN_FORCE, [study.pk])
    return study


def last_span() -> tuple[dt.date, dt.date]:
    """The first and last days of the latest three whole months whose losses are known."""
    last = (today() - _UNTIL_LOSSES_ARE_KNOWN).replace(day=1) - dt.timedelta(days=1)
    first = last.replace(day=1)
    for _ in range(_MONTHS - 1):
        first = (first - dt.timedelta(days=1)).replace(day=1)
    return first, last


def start_monthly_analyses() -> None:
    """Starts the month's analysis for each division that had a cycle in it. One that fails is not tried again."""
    first, last = last_span()
    month = (last.replace(day=1), last)
    started = Study.objects.filter(kind=Study.Kind.SENSITIVITY, requested_by=None, last__range=month)
    for division in set(DIVISIONS) - set(started.values_list("division", flat=True)):
        if not current(division=division, kind=CYCLE, date__range=month).exists():
            continue
        if Run.objects.filter(division=division, kind=CYCLE, status__in=WAITING, date__range=(first, last)).exists():
            continue  # or the month's only analysis would leave them out
        with locked():
            if not started.filter(division=division).exists():  # another scheduler may have
                analyse(SCHEDULER, division, first, last)


def _replayed(study: Study, values: Replaced) -> tuple[Side, pl.DataFrame]:
    """Replays the study's cycles under these values. Returns the side, and each portfolio's margin at each close."""
    cycles = [(as_of, kind) for as_of, kind in services.run_times(study) if kind == CYCLE]
    replay = replacing(jobs.replay_for(study), study.division, values)
    margins = []
    step = jobs.cancellation_check(study)

    def keep(outcome: Outcome) -> None:
        margins.append(outcome.tables["trail"][[*KEY, "margin"]])
        step()

    side = replayed(replay, study.division, cycles, results.before(study.division, cycles[0][0]), keep)
    return side, pl.concat(margins).drop_nulls("margin")


def _measured(side: Side, margins: pl.DataFrame, losses: pl.DataFrame) -> pl.DataFrame:
    required = side["required"]
    known = losses.select(*KEY, "loss").drop_nulls("loss").join(margins, on=KEY)
    return pl.DataFrame(
        {
            "requirement": int(required["requirement"].sum()) / 100 / max(required["as_of"].n_unique(), 1),
            "known": known.height,
            "deficiencies": known.filter(DEFICIENCY > 0).height,
            "rise": rises.by_day(margins)["rise"].max(),
        }
    )


def replay_in_force(job: Job) -> None:
    """The first job: replays the parameters in force, and queues a job for each move."""
    study = Study.objects.get(pk=job.subject)
    jobs.mark_under_way(study)
    side, margins = _replayed(study, study.question["in_force"])
    losses = side["observations"]

    def queue_the_moves() -> None:
        for number in range(len(study.question["moves"])):
            enqueue(MOVE, [study.pk], rank=number)

    _keep(job, study, "in force", {"losses": losses, "figures": _measured(side, margins, losses)}, queue_the_moves)


def replay_a_move(job: Job) -> None:
    """The job that replays one move, or notes why it cannot be tried."""
    study = Study.objects.get(pk=job.subject)
    jobs.mark_under_way(study)
    move = Move(**study.question["moves"][job.rank])
    in_force = study.question["in_force"]
    if move.refused:
        figures = pl.DataFrame({"problem": f"Not allowed. {move.refused}"})
    else:
        try:
            side, margins = _replayed(study, in_force | {move.schedule: in_force[move.schedule] | move.values})
            figures = _measured(side, margins, files.get_frame(study.pieces["in force"]["losses"]))
        except Refusal as refusal:  # such as too little history for a longer look-back
            figures = pl.DataFrame({"problem": refusal.faults[0].problem})
    _keep(job, study, f"move {job.rank}", {"figures": figures}, lambda: None)


def _keep(job: Job, study: Study, piece: str, tables: dict[str, pl.DataFrame], then: Callable[[], None]) -> None:
    digests = files.put_frames(tables)
    with finishing(job):
        study.refresh_from_db(fields=["pieces"])
        study.pieces[piece] = digests
        jobs.mark_under_way(study, pieces=study.pieces, done_after=F("done_after") + 1)
        then()
        if len(study.pieces) == study.steps:
            _conclude(study)


def _conclude(study: Study) -> None:
    def figures(piece: str) -> dict[str, Any]:
        return files.get_frame(study.pieces[piece]["figures"]).row(0, named=True)

    moved = [(Move(**move), figures(f"move {number}")) for number, move in enumerate(study.question["moves"])]
    in_force = figures("in force")
    summary = report.summary(in_force, moved, study.question["target"])
    jobs.finish_study(study, message=summary, evidence=[saved(table) for table in report.tables(in_force, moved)])
    if not study.requested_by_id:
        message = f"{study.division}'s sensitivity analysis for {study.last:%B %Y} is ready for review."
        alerts.alert(f"sensitivity {study.pk}", alerts.Level.WARNING, message, url_of(study))


def give_up(job: Job, error: Exception) -> None:
    """Marks the analysis as failed, with an alert if the scheduler started it."""
    jobs.give_up(job, error)
    study = Study.objects.get(pk=job.subject)
    if study.status == Study.Status.FAILED and not study.requested_by_id:
        message = f"{study.division}'s sensitivity analysis for {study.last:%B %Y} failed. Start it again from Studies."
        alerts.alert(f"sensitivity {study.pk}", alerts.Level.FAILURE, message, url_of(study), once=True)
