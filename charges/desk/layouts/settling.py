"""What approval does to a layout and its suspects: it remembers an answer, or makes a value seen. Under the lock."""

from collections import defaultdict
from collections.abc import Iterator

from charges.desk.layouts import findings, remembering
from charges.desk.layouts.findings import LAYOUT_TESTS
from charges.desk.suspects import floors, tracking
from charges.feeds.columns.answers import Answers, column_key, value_key
from charges.feeds.columns.questions import Layout, Question
from charges.feeds.models import Delivery, KnownLayout
from charges.feeds.sources import Source
from charges.feeds.store.layouts import ReadAs, answered_again, gist, readings_of
from charges.runs.models import Suspect
from charges.runs.suspects import findings_of, unsettled
from margin_admin.governance.models import Actor, Proposal, User


def remember_those_of(by: User, delivery: Delivery, proposal: Proposal) -> None:
    """Remembers the answers that came with a delivery, as part of its approval."""
    for reading in readings_of(delivery):
        if reading.has_own_answers:
            layout = reading.layout
            known = remembering.known_layout(layout.feed, layout.headers)
            remember(by, known, remembering.answers_in(layout), proposal)


def remember(by: User, known: KnownLayout, answers: Answers, proposal: Proposal) -> None:
    """Remembers approved answers, and confirms each suspect whose file they would have read just as it was."""
    remembering.remember(by, known, answers, proposal)
    settled = _settled_by(known, answers)
    for suspect in settled:
        tracking.close(by, suspect, Suspect.Status.CONFIRMED, f"The answer {answers} changes none of its rows.")
        floors.lift(by, suspect, proposal)
    if settled:
        tracking.release_calls(by)


def _settled_by(known: KnownLayout, answers: Answers) -> list[Suspect]:
    """The layout's open suspects whose files these answers, with those on record, would read just as they were."""
    answers = answers.over(remembering.answers_of(known))
    settled = []
    for suspect in _open_suspects(findings.UNANSWERED, known.key):
        if all(changes_nothing(answers, question) for question in reading_behind(suspect).layout.unasked):
            settled.append(suspect)
    return settled


def changes_nothing(answers: Answers, question: Question) -> bool:
    """Whether the answers settle the question, and read its file as if the column were not there."""
    said = gist(answers)
    column = column_key(question.column)
    if ("ignore", column) in said:
        return True
    takes_all = all(("only", column, value_key(value.text)) in said for value in question.values)
    return takes_all and question.distinct == len(question.values)


def reading_behind(suspect: Suspect) -> ReadAs:
    """How the file of a suspect layout was read."""
    assert suspect.delivery
    own = [reading for reading in readings_of(suspect.delivery) if reading.key == suspect.findings[0]["layout"]]
    return next((reading for reading in own if suspect.where.startswith(reading.layout.file)), own[0])


def with_its_values_taken(suspect: Suspect) -> list[Source]:
    """The file of a suspect value, with answers that take that value's rows too."""
    assert suspect.delivery
    layout = reading_behind(suspect).layout
    usual = [pick for pick in layout.answers.only if value_key(pick[1]) in _values_in(layout, pick[0])]
    new = [(finding.column, finding.cell) for finding in findings_of(suspect)]
    return answered_again(suspect.delivery, [layout], Answers(only=tuple(dict.fromkeys(usual + new))))


def _values_in(layout: Layout, column: str) -> set[str]:
    return {value for name, values in layout.seen.items() if column_key(name) == column_key(column) for value in values}


def see_its_values(by: User, suspect: Suspect, reason: str, approval: Proposal | None) -> None:
    """Makes the values of a confirmed suspect seen, and confirms any other suspect that is only about those."""
    known = KnownLayout.objects.get(key=suspect.findings[0]["layout"])
    values = defaultdict[str, set[str]](set)
    for finding in findings_of(suspect):
        values[finding.column].add(finding.cell)
    for column, cells in values.items():
        if column_key(column) in known.seen:  # or it has been forgotten, and its next file starts afresh
            remembering.see(by, known, column, cells, reason)
    for other in _open_suspects(findings.UNSEEN, known.key):
        if all(each.cell in known.seen.get(column_key(each.column), ()) for each in findings_of(other)):
            tracking.close(by, other, Suspect.Status.CONFIRMED, f"With suspect {suspect.pk}. {reason}")
            floors.lift(by, other, approval)


def close_those_of(by: Actor, withdrawn: Delivery, restored: list[str], reason: str) -> list[Suspect]:
    """Closes and returns a withdrawn delivery's suspect layouts, but for feeds of which some rows are `restored`."""
    suspects = list(unsettled().filter(delivery=withdrawn, test__in=LAYOUT_TESTS).exclude(feed__in=restored))
    for suspect in suspects:
        tracking.close(by, suspect, Suspect.Status.CORRECTED, reason)
    return suspects


def _open_suspects(test: str, key: str) -> Iterator[Suspect]:
    return (suspect for suspect in unsettled().filter(test=test) if suspect.findings[0]["layout"] == key)
