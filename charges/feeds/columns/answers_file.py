"""`columns.toml`: the answers that a book or a delivery keeps beside its files."""

from typing import Any

from charges.feeds.columns.answers import Answers
from charges.feeds.columns.misfits import clashes
from charges.feeds.definitions import FEEDS
from margin_admin.errors import Fault, Refusal, refuse_if, suggestion
from margin_admin.tables.formats.toml import read_toml

_FORMS = {
    "ignore": 'ignore = ["Desk"]',
    "only": 'only = ["status=Settled"]',
    "column": 'column = ["amount=Balance"]',
}


def read_answers(content: bytes, file: str) -> dict[str, Answers]:
    """Returns the file's answers by feed, with those for every feed under "". Refuses it with all its faults."""
    document = read_toml(content, file, f"Write answers like {_FORMS['only']}, under a feed's name in brackets.")
    sections = {"": {key: value for key, value in document.items() if key not in FEEDS}}
    sections |= {key: value for key, value in document.items() if key in FEEDS}
    by_feed = {}
    faults = []
    for feed, section in sections.items():
        try:
            by_feed[feed] = _answers_of(section)
        except Refusal as refusal:
            faults += [Fault(fault.problem, file, column=feed, remedy=fault.remedy) for fault in refusal.faults]
    refuse_if(faults)
    return by_feed


def _answers_of(section: Any) -> Answers:
    if not isinstance(section, dict):
        raise Refusal(Fault("A feed's answers go under its name in brackets, as in [collateral]."))
    typed = {}
    faults = []
    for key, value in section.items():
        if key not in _FORMS:
            remedy = suggestion(key, [*_FORMS, *FEEDS]) or "The answers are ignore, only and column."
            faults.append(Fault(f"{key!r} is neither an answer nor a feed.", remedy=remedy))
            continue
        typed[key] = [value] if isinstance(value, str) else value
        if not isinstance(typed[key], list) or not all(isinstance(each, str) for each in typed[key]):
            faults.append(Fault(f"{key} is not a list of texts.", remedy=f"Write it like {_FORMS[key]}."))
    refuse_if(faults)
    answers = Answers.typed(**typed)
    refuse_if(clashes(answers))
    return answers
