"""Judging whether each named error was put right before its relief ended, and again whenever the book changes."""

import datetime as dt
from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any

from django.db.models import Min, Q, QuerySet

from charges.calls.models import Proof, Relief
from charges.calls.review.endings import book_at, ending_of
from charges.calls.review.readings import Readings
from charges.feeds.book import Book
from charges.feeds.parts import Part
from charges.feeds.store.book import current_book
from margin_admin.clock import AsOf, today
from margin_admin.governance import alerts, audit
from margin_admin.governance.audit import locked
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.governance.roles import SCHEDULER
from margin_admin.pages.links import url_of
from margin_admin.storage import bulk

ENOUGH = 0.8  # of the error, since the market moves a price too
SOME = 0.2
Verdict = Proof.Verdict
JUDGED = "relief.judged"
_FEEDS = ("prices", "positions", "repos", "splits")
_FOUND = ("verdict", "right", "seen", "seen_quantity", "seen_as_of", "until", "ended_at")


def followed() -> QuerySet[Proof]:
    """Returns the proofs of the reliefs that are granted or still asked for, in portfolios that held the security."""
    stands = Q(relief__approved_at__isnull=False) | Q(relief__proposal__status=Proposal.Status.PENDING)
    return Proof.objects.filter(stands).exclude(verdict=Verdict.NOT_HELD)


def mark_stale(parts: Iterable[Part]) -> None:
    """Notes which proofs must be judged again, now that these parts start or stop counting."""
    if firsts := [part.first for part in parts if part.feed in _FEEDS]:
        could_read_them = Q(until=None) | Q(until__gte=AsOf(min(firsts).day, dt.time.min))
        followed().filter(could_read_them, is_stale=False).update(is_stale=True)


def follow_proofs() -> None:
    """Records the verdict of each proof that is stale, or whose relief has ended since it was judged."""
    waiting = followed().filter(Q(is_stale=True) | Q(until=None))
    stale = set(waiting.filter(is_stale=True).values_list("relief__proposal", "run").distinct())
    # The lines of one request and one run end together, so one line speaks for them all.
    for request, run, first in waiting.values_list("relief__proposal", "run").annotate(Min("pk")):
        together = followed().filter(relief__proposal=request, run=run).select_related("run", "relief")
        is_due = (request, run) in stale or ending_of(Relief.objects.get(pk=first))
        if is_due and (stored := list(together)):  # or its request has just been closed
            _judge_and_record(stored)


def _judge_and_record(stored: list[Proof]) -> None:
    book = current_book()
    found = judged(stored, book)
    with locked():
        latest = current_book()
        is_overtaken = (latest.last_id, latest.withdrawn) != (book.last_id, book.withdrawn)
        own = Proof.objects.filter(relief__proposal=stored[0].relief.proposal_id, run=stored[0].run_id)
        before = own.select_related("relief").in_bulk()  # another scheduler may have been here first
        for proof in found:
            proof.is_stale = is_overtaken
        bulk.update_records(found, [*_FOUND, "is_stale"])
        changed = [(before[proof.pk], proof) for proof in found if _is_news(before[proof.pk], proof)]
        audit.append(
            audit.event(SCHEDULER, JUDGED, new.relief, new.get_verdict_display(), _found(old), _found(new))
            for old, new in changed
        )
        for old, new in changed:
            if old.relief.reviewed_at and old.verdict != new.verdict and not new.is_right:
                _alert_the_reviewer(new)


def judges_a_loss(event: AuditEvent) -> bool:
    """Whether an audit event is the verdict on a proof whose figures are dollars."""
    if event.action != JUDGED:
        return False
    return Proof.objects.filter(pk=int(event.subject_id), measure=Proof.Measure.LOSS).exists()


def _found(proof: Proof) -> dict[str, Any]:
    return {name: getattr(proof, name) for name in _FOUND}


def _is_news(old: Proof, new: Proof) -> bool:
    """While the relief lasts, a figure that moves without changing the verdict is not worth an event."""
    return old.verdict != new.verdict or (bool(new.until) and _found(old) != _found(new))


def _alert_the_reviewer(proof: Proof) -> None:
    verdict = proof.get_verdict_display().lower()
    message = f"{proof.relief} has been reviewed, but its error in {proof.security} now stands as: {verdict}."
    alerts.alert(f"proof {proof.relief.proposal_id}", alerts.Level.WARNING, message, url_of(proof.relief))


def judged(proofs: Sequence[Proof], book: Book) -> list[Proof]:
    """Returns copies of the proofs of one request and one run, as this book shows them. Nothing is stored."""
    first = proofs[0]
    ending = ending_of(first.relief)
    until = ending.until if ending else AsOf(today())
    where = first.security, first.run.division, first.run.date
    as_now_known = Readings(book, *where)
    found = [_read(proof, as_now_known, until) for proof in proofs]
    if not ending:
        for proof in found:
            proof.until = proof.ended_at = None  # the cycle that ended it may have been voided
            proof.verdict = Verdict.RIGHT_SO_FAR if _is_undone(proof) else Verdict.NOT_YET
        return found
    as_then_known = Readings(book_at(ending.at), *where)
    for proof in found:
        proof.until = ending.until
        proof.ended_at = ending.at
        if _is_undone(proof):
            proof.verdict = Verdict.PUT_RIGHT if _is_undone(_read(proof, as_then_known, until)) else Verdict.LATE
        else:
            proof.verdict = Verdict.PARTLY if (proof.undone or 0) >= SOME else Verdict.NOT_PUT_RIGHT
    return found


def _is_undone(proof: Proof) -> bool:
    return round(proof.undone or 0, 9) >= ENOUGH


def _read(stored: Proof, readings: Readings, until: AsOf) -> Proof:
    """Returns a copy with the figure at that time. The right one is read again too: the error may be the cycle's."""
    proof = copy(stored)
    follows_the_cycle = proof.should_be is None and proof.cycle_before
    if proof.measure == Proof.Measure.PRICE:
        proof.seen, proof.seen_as_of = readings.price(until)
        if follows_the_cycle:
            proof.right = readings.price(follows_the_cycle)[0] or proof.wrong - proof.error
        return proof
    holder = proof.account, proof.participant
    then = readings.position(holder, proof.cycle_before)
    # An account that is missing from a later snapshot has not been shown to have reversed anything.
    proof.seen_as_of = readings.last_reported(proof.account, until)
    position = readings.position(holder, proof.seen_as_of)
    proof.seen = proof.seen_quantity = position.quantity
    if proof.measure == Proof.Measure.LOSS:
        proof.seen = round(then.mark(proof.price, proof.scale) - position.mark(proof.price, proof.scale), 2)
    elif follows_the_cycle:
        proof.right = then.quantity
    return proof


def up_to_date(proof: Proof) -> Proof:
    """Returns the proof as the book shows it now, even if the scheduler has yet to record that."""
    may_have_moved = proof.is_stale or not proof.until
    if may_have_moved and followed().filter(pk=proof.pk).exists():
        return judged([proof], current_book())[0]
    return proof
