"""Withdrawing a delivery, with approval. It stays on record and stops counting; runs and calls follow."""

import datetime as dt
from dataclasses import dataclass, replace

import polars as pl

from charges.bank import entries
from charges.bank.pages.entries import preview_tables
from charges.bank.plan import Plan
from charges.calls.ledger.settling import settle
from charges.calls.lifecycle import raising
from charges.calls.lifecycle.spans import Span
from charges.calls.models import Call
from charges.calls.relief import lowering
from charges.desk.deliveries import storing
from charges.desk.deliveries.examining import Intake
from charges.desk.deliveries.revived_suspects import Revived, revived_by
from charges.desk.deliveries.surviving_rows import as_sources, survivors
from charges.desk.layouts import settling
from charges.desk.running.affected import Times, first_reruns, merged, parts_by_division, runs_edited, runs_reading
from charges.desk.running.reruns import rerun_corrected, rerun_or_mark, try_failed_runs_of, update_cash_and_stress
from charges.desk.suspects import absences, floors, tracking
from charges.engine.inputs import CHECK, CYCLE
from charges.feeds.book import Book
from charges.feeds.models import Delivery
from charges.feeds.parts import Part
from charges.feeds.store.book import current_book, latest_delivery, withdrawn_parts
from charges.feeds.store.changes import examine
from charges.feeds.suspects.finding import Finding
from charges.runs.models import Run, current
from charges.runs.queueing import run_again
from charges.stress import jobs
from margin_admin.clock import AsOf
from margin_admin.errors import Conflict
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import record, require
from margin_admin.governance.database.retry import PreparedWrite
from margin_admin.governance.models import AuditEvent, Proposal, User
from margin_admin.governance.roles import WORKER, Power
from margin_admin.pages.output.saved import saved
from members.models import Account
from members.terms import DIVISIONS
from parameters.calendars.closures import calendars
from parameters.schedules.rules.intraday import Timetable
from parameters.versions import timeline

WITHDRAWAL = "withdrawal"


@dataclass(frozen=True)
class _Plan:
    parts: list[Part]
    restored: dict[str, pl.DataFrame]  # by feed, the rows to store afresh
    book: Book  # afterwards
    corrected: Times
    voided: set[tuple[str, AsOf]]
    suspects: tuple[tracking.Rejudged, list[Finding]]
    revived: Revived


def _plan(delivery: Delivery) -> _Plan:
    check(delivery)
    before = current_book()
    own = set(delivery.parts.values_list("pk", flat=True))
    every = [part for parts in before.parts.values() for part in parts]
    parts = [part for part in every if part.id in own]
    restored = survivors(delivery, parts, before)
    if not parts and not restored:
        raise Conflict(
            "This delivery has nothing to withdraw. Reference data that it added can be edited, but not removed."
        )
    without = Book(before.reference, [part for part in every if part.id not in own])
    examined = examine(as_sources(restored), without)
    corrected = merged(runs_reading(parts_by_division(parts, before.reference), before), runs_edited(examined))
    voided = {(division, as_of) for division in DIVISIONS for as_of in _uncalled_for(division, before, examined.after)}
    for division, as_of in voided:
        corrected.setdefault(division, set()).add(as_of)
    suspects = tracking.judge_withdrawal(examined.after, parts)
    return _Plan(parts, restored, examined.after, corrected, voided, suspects, revived_by(delivery, before))


def _uncalled_for(division: str, before: Book, after: Book) -> set[AsOf]:
    """The times of the runs for which neither the book nor the timetable calls any more."""
    versions = timeline(division=division)
    calendar = calendars()[division]
    gone = set(before.runs(division, versions)) - set(after.runs(division, versions))
    voided = set()
    for as_of, kind in gone:
        timetable = versions.on(division, as_of.day)[Timetable]
        is_scheduled = kind == CHECK and as_of.time in timetable.times(as_of.day, calendar)
        if not is_scheduled:
            voided.add(as_of)
    if not voided:
        return voided
    # With no cycle left before it, a check has nothing to measure from.
    runs = current(division=division).order_by("as_of").values_list("as_of", "kind")
    for as_of, kind in runs:
        if kind == CYCLE and as_of not in voided:
            break
        voided.add(as_of)
    return voided


def check(delivery: Delivery) -> None:
    """Refuses a delivery that is not stored."""
    delivery.refresh_from_db()
    if delivery.status != Delivery.Status.STORED:
        status = delivery.get_status_display().lower()
        raise Conflict(f"Only a stored delivery can be withdrawn, and this one is {status}.")


def request(by: User, delivery: Delivery, reason: str) -> Proposal:
    """Asks to withdraw a delivery, and notes for the approver which runs that voids and which rows it keeps."""
    require(by, Power.ACT)
    plan = _plan(delivery)
    names = {(run.division, run.as_of): str(run) for run in _runs_at(plan.voided)}
    payload = {
        "delivery": delivery.pk,
        "voids": [names[key] for key in sorted(names)],
        "restores": {feed: rows.height for feed, rows in plan.restored.items()},
    }
    payload["bank"] = list(map(saved, preview_tables(Plan.of_withdrawal(plan.book, plan.parts, delivery))))
    title = f"Withdraw {str(delivery).replace('Delivery', 'delivery', 1)}"
    return approvals.propose(by, WITHDRAWAL, title, reason, payload)


def _runs_at(times: set[tuple[str, AsOf]]) -> list[Run]:
    runs = Run.objects.filter(as_of__in=[as_of for _, as_of in times]).exclude(status=Run.Status.VOIDED)
    return [run for run in runs.order_by("id") if (run.division, run.as_of) in times]


@dataclass(frozen=True)
class ApprovedWithdrawal(PreparedWrite[None]):
    """A withdrawal that a second person approves. Any delivery, withdrawal or new result overtakes it."""

    by: User
    delivery: Delivery
    proposal: Proposal
    store_stood: tuple[object, ...]
    plan: _Plan

    @classmethod
    def prepare(cls, by: User, delivery: Delivery, proposal: Proposal) -> "ApprovedWithdrawal":
        store_stood = _where_the_store_stands()
        return cls(by, delivery, proposal, store_stood, _plan(delivery))

    def is_overtaken(self) -> bool:
        return _where_the_store_stands() != self.store_stood

    def write(self) -> None:
        by = self.by
        delivery = self.delivery
        plan = self.plan
        because = f"Delivery {delivery.pk} has been withdrawn."
        lowering.allow(self.proposal, first_reruns(plan.corrected))
        delivery.status = Delivery.Status.WITHDRAWN
        delivery.save(update_fields=["status"])
        record(by, "delivery.withdrawn", delivery, self.proposal.rationale)
        # Against the book with its restored rows, so that an entry that another file repeated keeps its payment.
        at_bank = entries.update(by, Plan.of_withdrawal(plan.book, plan.parts, delivery), because, plan.parts)
        voided = _void(by, _runs_at(plan.voided), because)
        if plan.restored:
            _restore(by, plan.restored, f"Restored, since delivery {delivery.pk} was withdrawn.")
        suspects = tracking.record_withdrawal(by, plan.suspects, because)
        suspects += settling.close_those_of(by, delivery, list(plan.restored), because)
        for doubted, suspicions in plan.revived.items():
            suspects += tracking.record_delivery(by, doubted, None, suspicions)
        rerun_corrected(by, plan.corrected, because)
        rerun_or_mark(by, absences.cycles_controlled_by(plan.parts), because)
        for run in voided:
            _go_on_without(by, run, because)
        floors.follow(by, suspects, voided)
        book = current_book()
        update_cash_and_stress(by, plan.parts, book, at_bank)
        try_failed_runs_of(parts_by_division(plan.parts, book.reference))
        jobs.follow_withdrawal(plan.parts, delivery.received_at)
        tracking.release_calls(by)


def _where_the_store_stands() -> tuple[object, ...]:
    last_run = AuditEvent.objects.filter(action="run.succeeded").values_list("sequence", flat=True).first()
    return latest_delivery()[0], withdrawn_parts(), last_run


def _restore(by: User, rows: dict[str, pl.DataFrame], reason: str) -> None:
    """Stores the rows that outlive the delivery as a new one. The withdrawal's approval covers it."""
    intake = Intake.of(as_sources(rows))
    # They are the same rows, and so settle no doubt about how they were first read.
    intake = replace(intake, layouts=replace(intake.layouts, corrected=tracking.Rejudged({}, [])))
    if intake.is_news:
        storing.store(by, intake.keep_files(by, Delivery.Status.STORED), storing.ReadyToStore.of(intake), reason)


def _void(by: User, runs: list[Run], because: str) -> list[Run]:
    """Voids the runs, and returns those whose figures stood."""
    stood = [run for run in runs if run.status == Run.Status.SUCCEEDED]
    for run in runs:
        Run.objects.filter(pk=run.pk).update(status=Run.Status.VOIDED, rerun_because="")
        record(by, "run.voided", run, because, {"status": run.status}, {"status": Run.Status.VOIDED})
        alerts.resolve(by, f"failed {run.division} {run.as_of}", because)
        tracking.forget_the_cycle(by, run, because)
    return stood


def _go_on_without(by: User, run: Run, because: str) -> None:
    division = run.division
    later = current(division=division, as_of__gt=run.as_of)
    if run.kind == CHECK:
        following = later.filter(kind=CYCLE).last()
        rerun_or_mark(by, later.filter(as_of__lt=following.as_of) if following else later, because)
    else:
        rerun_or_mark(by, later, because)
        _fall_back_on_the_cycle_before(by, run, because)
    raising.find_overcalled(Span.around(division, run.as_of))


def _fall_back_on_the_cycle_before(by: User, voided: Run, because: str) -> None:
    division = voided.division
    calls = Call.objects.filter(division=division, as_of=voided.as_of, component="")  # the cycle's own, not intraday
    lowering.lower(by, {call: call.owed for call in calls.filter(status__in=Call.OPEN)}, because)
    calls.update(requirement=0)
    last = current(division=division, kind=CYCLE).first()
    if last and last.as_of < voided.as_of:
        silenced = current(division=division, as_of__gte=last.as_of, notifies=False)
        run_again(WORKER, silenced, f"It left its calls to {voided}, which has been voided.")
    accounts = Account.objects.filter(division=division).values_list("pk", flat=True)
    settle(by, list(accounts), AsOf(voided.date, dt.time.min).instant)
