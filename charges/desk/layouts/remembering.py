"""Remembering and forgetting the answers about a layout, and noting the values seen in it. Under the lock."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from django.db.models import QuerySet

from charges.feeds.columns.answers import Answers, column_key
from charges.feeds.columns.questions import Layout
from charges.feeds.models import Delivery, KnownLayout
from charges.feeds.store.layouts import Memory, gist, layout_key, readings_of
from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Actor, Proposal, User

REMEMBERING = "remember_answers"
FORGETTING = "forget_answers"
Status = KnownLayout.Status


def known_layout(feed: str, headers: Iterable[str]) -> KnownLayout:
    """The desk's record of a layout, or a new one that is not yet saved."""
    headers = list(headers)
    key = layout_key(feed, headers)
    return KnownLayout.objects.filter(key=key).first() or KnownLayout(key=key, feed=feed, headers=headers)


def answers_of(known: KnownLayout) -> Answers:
    """The answers that the desk gives for this layout."""
    return Answers.from_json(known.answers)


def of_interest() -> QuerySet[KnownLayout]:
    """The layouts to list. One from before the upgrade is left out until one of its files raises a question."""
    return KnownLayout.objects.exclude(status=Status.AS_BEFORE, delivery=None)


def in_its_example(known: KnownLayout) -> Layout | None:
    """How the layout's file was read in the last delivery that asked or answered anything new."""
    readings = readings_of(known.delivery) if known.delivery else []
    return next((reading.layout for reading in readings if reading.key == known.key), None)


def with_other_answers(known: KnownLayout) -> Layout | None:
    """How its example was read, if that came with answers that the desk does not remember."""
    layout = in_its_example(known)
    remembered = answers_of(known)
    if layout and known.status != Status.FORGOTTEN and gist(layout.answers.over(remembered)) != gist(remembered):
        is_newer = not known.approved_at or (known.delivery and known.delivery.received_at > known.approved_at)
        return layout if is_newer else None
    return None


def note_delivery(by: Actor, delivery: Delivery) -> None:
    """Puts a stored delivery's layouts on record. An `only` column's first file shows which values are usual in it."""
    for reading in readings_of(delivery):
        layout = reading.layout
        known = known_layout(layout.feed, layout.headers)
        if layout.unasked and not known.pk:
            read_as_before(by, known, f"Delivery {delivery.pk} came before the upgrade.")
        if layout.unasked or reading.has_own_answers:
            known.delivery = delivery
        known.save()
        for column, values in layout.seen.items():
            usual = values_named(layout, column) if column_key(column) in known.seen else values
            see(by, known, column, usual, f"In delivery {delivery.pk}.")


def values_named(layout: Layout, column: str) -> set[str]:
    """The values of a column that the file's answers take."""
    return {said[2] for said in gist(layout.answers) if said[:2] == ("only", column_key(column))}


def read_as_before(by: Actor, known: KnownLayout, reason: str) -> None:
    """Lets a layout from before the upgrade go on being read with no answers."""
    known.status = Status.AS_BEFORE
    known.answers = Answers(as_before=True).as_json()
    known.save()
    record(by, "layout.read_as_before", known, reason, after={"headers": known.headers})


def see(by: Actor, known: KnownLayout, column: str, values: Iterable[str], reason: str) -> None:
    """Notes that the desk has seen these values in a column that picks the rows."""
    before = known.seen.get(column_key(column), [])
    if new := sorted(set(values) - set(before)):
        known.seen[column_key(column)] = before + new
        known.save()
        record(by, "layout.values_seen", known, reason, after={column: new})


def remember(by: User, known: KnownLayout, answers: Answers, proposal: Proposal) -> None:
    """Remembers approved answers, with those on record for other columns. Their `as_before` says that more are due."""
    before = answers_of(known)
    after = replace(answers.over(before), as_before=before.as_before and answers.as_before)
    known.status = Status.AS_BEFORE if after.as_before else Status.REMEMBERED
    known.answers = after.as_json()
    _sign(by, known, proposal)
    record(by, "layout.remembered", known, proposal.rationale, {"answers": str(before)}, {"answers": str(after)})


def forget(by: User, known: KnownLayout, proposal: Proposal) -> None:
    """Forgets a layout's answers and the values seen in it, so that its next file is asked about."""
    before = {"answers": str(answers_of(known)), "seen": known.seen}
    known.status = Status.FORGOTTEN
    known.answers = {}
    known.seen = {}
    _sign(by, known, proposal)
    record(by, "layout.forgotten", known, proposal.rationale, before)


def _sign(by: User, known: KnownLayout, proposal: Proposal) -> None:
    known.proposal = proposal
    known.approved_by = by
    known.approved_at = now()
    known.save()


@locked()
def ask_to_remember(by: User, delivery: Delivery, layout: Layout, answers: Answers, reason: str) -> Proposal:
    """Asks that the desk remember these answers for the layout of one of a stored delivery's files."""
    known = known_layout(layout.feed, layout.headers)
    payload: dict[str, Any] = {"layout": known.pk, "shown_by": delivery.pk, "answers": answers.as_json()}
    title = f"Remember {answers} for {known.feed}"[:200]
    return approvals.propose(by, REMEMBERING, title, reason, payload)


def ask_to_remember_its_senders(by: User, known: KnownLayout, reason: str) -> Proposal:
    """Asks that the desk remember the answers that last came with a file of this layout."""
    layout = with_other_answers(known)
    if not layout or not known.delivery:
        raise Conflict("No delivery has brought answers for this layout that the desk does not remember.")
    return ask_to_remember(by, known.delivery, layout, answers_in(layout), reason)


def ask_for_those_of(by: User, delivery: Delivery, reason: str) -> None:
    """Asks that the desk remember the answers of a delivery that was stored with no approval."""
    answered = {reading.key: reading.layout for reading in readings_of(delivery) if reading.has_own_answers}
    for layout in answered.values():
        ask_to_remember(by, delivery, layout, answers_in(layout), reason or f"Answered with delivery {delivery.pk}.")


def answers_in(layout: Layout) -> Answers:
    """A file's answers as they would be remembered: its layout is still read as before only if a question is left."""
    return replace(layout.answers, as_before=bool(layout.unasked))


def ask_to_forget(by: User, known: KnownLayout, reason: str) -> Proposal:
    """Asks that the desk forget what it remembers of a layout."""
    return approvals.propose(by, FORGETTING, f"Forget the answers for {known}"[:200], reason, {"layout": known.pk})


def refuse_if_answers_changed(delivery: Delivery) -> None:
    """Refuses a waiting delivery if the answers on record for one of its layouts are not those of its preview."""
    if change := change_since(delivery):
        raise Conflict(f"{change} Preview it again, from the delivery's page.")


def change_since(delivery: Delivery) -> str:
    """Says how the answers on record have changed since a delivery's preview, if that keeps it from being stored."""
    readings = readings_of(delivery)
    if not readings:
        return ""
    memory = Memory.now()
    for reading in readings:
        layout = reading.layout
        current = memory.answers_for(layout.feed, layout.headers)
        has_lost_its_grace = reading.remembered.as_before and not current
        # Answers that were remembered meanwhile do no harm if they are its own, or only ignore what it did not read.
        as_read = gist(layout.answers + Answers(ignore=tuple(question.column for question in layout.unasked)))
        has_changed = gist(current) != gist(reading.remembered) and gist(current) != as_read
        if has_changed or has_lost_its_grace:
            now_said = f"are now {current}" if gist(current) else "have been forgotten"
            change = f"Since this preview, the desk's answers about the columns of {layout.file} {now_said}."
            return f"{change} So it cannot be stored as it was shown."
    return ""
