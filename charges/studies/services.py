"""Asking for a study, cancelling one, and reading its results."""

import datetime as dt
from functools import lru_cache
from typing import Any

from django.db.models import Max

from charges.engine.inputs import CYCLE
from charges.feeds.models import StoredPart
from charges.feeds.store.book import latest_delivery, reference_of, withdrawn_parts
from charges.runs.models import Run, current
from charges.studies.calibrations import CALIBRATIONS, candidates
from charges.studies.impact import stages
from charges.studies.impact.former_rules import FORMER_RULES
from charges.studies.impact.side import Side
from charges.studies.impact.statistics import Comparison
from charges.studies.impact.totals import has_part, totals_of
from charges.studies.models import Study
from margin_admin.clock import AsOf, today
from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.mail import outbox
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.blocks import Block, Facts, Table
from margin_admin.storage import files
from margin_admin.tables.write import workbook_bytes
from members.models import Member
from parameters import adoption, changes, editions
from parameters.schedules.base import Declaration
from parameters.versions import timeline

BEFORE, AFTER, CALIBRATE = "study_before", "study_after", "calibration"
GROUNDWORK = "study_groundwork"


@locked()
def study_proposal(by: User, proposal: Proposal, first: dt.date, last: dt.date) -> Study:
    """Starts an impact study of a request for a new version of a schedule, against the values in force."""
    version = changes.proposed(proposal) if proposal.kind == changes.NEW_VERSION else None
    if version is None or isinstance(version.values, Declaration):
        raise Refusal("Only a request for a new version of a schedule can be studied.")
    question = {"before": {}, "after": {version.values.key: proposal.payload["values"]}}
    return _impact(by, proposal.title, version.division, first, last, question, proposal)


@locked()
def study_former_rule(by: User, key: str, first: dt.date, last: dt.date) -> Study:
    """Starts an impact study of a filing's change: the former rule against the current one."""
    rule = FORMER_RULES[key]
    question = {"before": rule.before(timeline().on(rule.division, today())), "after": rule.after}
    return _impact(by, rule.title, rule.division, first, last, question)


@locked()
def study_edition(by: User, edition: int, division: str, first: dt.date, last: dt.date) -> Study:
    """Starts one impact study of all an edition's changes at a division. Its finding goes beside the request."""
    after = {}
    for step in editions.changing_steps(edition):
        if step.division == division:
            changed = {name for name, value in step.wanted if value != getattr(step.old, name)}
            after[step.wanted.key] = step.wanted.model_dump(mode="json", include=changed)
    if not after:
        raise Refusal(f"Edition {edition} has nothing left to change at {division}.")
    question: dict[str, Any] = {"before": {}, "after": after}
    if proposal := adoption.open_request(edition):
        question["proposals"] = {str(proposal.pk): proposal.payload["values"]}
    return _impact(by, f"Edition {edition} at {division}", division, first, last, question)


def _impact(
    by: User, title: str, division: str, first: dt.date, last: dt.date, question: Any, proposal: Proposal | None = None
) -> Study:
    study = create_study(by, Study.Kind.IMPACT, title, division, first, last, question, proposal, replays=2)
    pieces = len(stages.pieces(run_times(study)))
    if pieces > 1:
        for number in range(pieces):
            enqueue(GROUNDWORK, [study.pk], rank=number)
    else:
        for side in (BEFORE, AFTER):
            enqueue(side, [study.pk])
    return study


def run_times(study: Study) -> list[tuple[AsOf, str]]:
    """The time and kind of each run that the study replays, in order."""
    return list(Run.objects.filter(pk__in=study.runs).order_by("as_of").values_list("as_of", "kind"))


@locked()
def calibrate(by: User, key: str, division: str, first: dt.date, last: dt.date, options: dict[str, Any]) -> Study:
    """Starts the calibration that has this key in CALIBRATIONS, with its options."""
    calibration = CALIBRATIONS[key]
    replays = 0
    if "candidates" in options:
        candidates.check(calibration, division, options["candidates"])
        replays = len(options["candidates"]) + 1
    title = f"{division}: {calibration.title}"
    question = {"key": key, "options": options}
    study = create_study(by, Study.Kind.CALIBRATION, title, division, first, last, question, None, replays)
    enqueue(CALIBRATE, [study.pk])
    return study


def create_study(
    by: Actor,
    kind: str,
    title: str,
    division: str,
    first: dt.date,
    last: dt.date,
    question: Any,
    proposal: Proposal | None,
    replays: int,
) -> Study:
    """Stores a study of the book as it stands now, without queuing its jobs. `replays` sizes its progress bar."""
    require(by, Power.ACT)
    runs = current(division=division, date__range=(first, last)).order_by("as_of")
    if last < first or (replays and not runs.filter(kind=CYCLE).exists()):
        raise Refusal(f"{division} has no stored cycle from {first} to {last}. A study replays stored days.")
    times = list(runs.values_list("pk", "date"))
    if replays:
        first, last = times[0][1], times[-1][1]
    study = Study.objects.create(
        kind=kind,
        title=title[:200],
        division=division,
        first=first,
        last=last,
        proposal=proposal,
        question=question | {"withdrawn": withdrawn_parts()},
        reference=latest_delivery()[1],
        last_part=StoredPart.objects.aggregate(last=Max("id", default=0))["last"],
        runs=[pk for pk, _ in times],
        steps=max(replays * len(times), 1),
        requested_by=by if isinstance(by, User) else None,
    )
    record(by, "study.requested", study, after={"first": first, "last": last})
    return study


def comparison(study: Study, sides: list[Side], member: str = "", year: int = 0) -> Comparison:
    """Compares the study's two sides, for everyone or for one member or year."""
    before, after = sides
    return Comparison(before, after, reference_of(study.reference).members, member, year)


def sides_of(study: Study) -> list[Side]:
    """The study's two stored sides: before, and after."""
    stored = (study.sides["before"], study.sides["after"])
    return [{name: files.get_frame(digest) for name, digest in side.items()} for side in stored]


def results(study: Study, member: str = "", year: int = 0) -> list[Block]:
    """A finished impact study's tables and charts, for everyone or for one member or year."""
    return list(_results(study, str(study.sides), member, year))


@lru_cache(maxsize=16)  # each page of the table of members would otherwise compare the sides again
def _results(study: Study, sides: str, member: str, year: int) -> list[Block]:
    """The blocks of a comparison. `sides` keys the cache, to which a study is only its id."""
    # A frame's handle is not safe to share between threads.
    totals = [{name: rows.clone() for name, rows in side.items()} for side in _totals(study, sides)]
    return comparison(study, totals, member, year).blocks()


@lru_cache(maxsize=4)  # a side has a row for every portfolio in every cycle, and each member's part needs its sums
def _totals(study: Study, sides: str) -> list[Side]:
    return [totals_of(side) for side in sides_of(study)]


files.ON_FORGET.extend([_results.cache_clear, _totals.cache_clear])


def member_has_part(study: Study, member: str, year: int = 0) -> bool:
    """Whether the study has a requirement of that member and year. A blank member or a year of 0 is any."""
    return has_part(files.get_frame(study.sides["before"]["required"]), member, year)


def send_part(by: User, study: Study, member: Member) -> None:
    """Emails a member a workbook of its own part of a finished impact study."""
    require(by, Power.ACT)
    if not (study.sides and study.status == Study.Status.FINISHED and member_has_part(study, member.code)):
        raise Refusal(f"This study has no part for {member}.")
    if not member.email:
        raise Refusal(f"It cannot be sent, since {member} has no email address. Add one, or export its part.")
    if not outbox.mail_leaves():
        raise Refusal("It cannot be sent, since no mail server is set up. Export the member's part instead.")
    sheets = [block.sheet() for block in results(study, member.code) if isinstance(block, Table | Facts)]
    workbook = files.put(workbook_bytes(sheets))
    body = (
        f"Attached is your own part of an impact study of {study.first} to {study.last}. It is an estimate, not a call."
    )
    with locked():
        letter = outbox.new_email(
            [member.email],
            f"Impact study: {study}",
            body,
            member=member.code,
            about=outbox.about(study),
            attachments={"impact-study.xlsx": workbook},
        )
        outbox.post([letter])
        record(by, "study.sent", study, after={"member": member.code, "workbook": workbook})
