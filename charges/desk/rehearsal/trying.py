"""The passes of a rehearsal on the desk. The engine runs between them and after them, and never under the lock."""

from charges.desk.rehearsal import comparison, deferred, next_check, relationships
from charges.desk.rehearsal.next_cycle import Foreseen, NextCycle
from charges.desk.rehearsal.reruns import Reruns
from margin_admin.errors import Fault
from margin_admin.governance.database.retry import TRIES, Overtaken
from margin_admin.governance.rehearsal.effects import Change, Effects
from margin_admin.governance.rehearsal.trial import Trial
from members.terms import DIVISIONS

ACTIONS = ("delivery.stored", "delivery.withdrawn", "run.succeeded", "run.provisional_changed")
SLOW = 2_500_000  # rows times runs, which is about five seconds of the engine


def try_out(trial: Trial) -> Effects:
    """Returns what approval and its reruns would do to requirements, calls and cash: at once, and in the next runs."""
    reruns = Reruns()
    at_once, checks = _with_its_reruns(trial, reruns)
    faults = reruns.faults()
    next_cycles = [NextCycle(division, reruns.before, reruns.after) for division in DIVISIONS]
    if sum(each.work for each in next_cycles) + sum(check.work for check in checks) >= SLOW:
        trial.slow()
    later: list[Change] = []
    for check in checks:
        later += next_check.compare(check, reruns.before)
    for next_cycle in next_cycles:
        foreseen = next_cycle.foresee()
        faults |= foreseen.faults
        later += _not_shown(foreseen, at_once)
    left_open = relationships.left_open(reruns.before, reruns.after)
    return Effects(at_once + later, faults=_in_words(faults), notes=left_open)


def _with_its_reruns(trial: Trial, reruns: Reruns) -> tuple[list[Change], list[next_check.Check]]:
    """Returns what approval and its reruns change, and the next checks as they leave them.

    It makes passes until one has had every run that it queued ready to store. Most requests queue none.
    """
    most_stored = 0
    passes_without_gain = 0
    work = 0
    while passes_without_gain < TRIES:
        with trial.undone(), comparison.watching() as changes:
            reruns.begin()
            allowed = deferred.allowances()
            trial.approve()
            is_complete = reruns.follow()
            if is_complete:
                waiting = deferred.since(allowed)
                divisions = [each for each in DIVISIONS if next_check.may_differ(each, reruns.before, reruns.after)]
                checks = [next_check.Check.now(division, reruns.after) for division in divisions]
        if is_complete:
            return changes + waiting, checks
        # A rerun can shrink the relief that later checks take off, so a day with many waivers needs many passes.
        if reruns.stored <= most_stored:
            passes_without_gain += 1
        most_stored = max(most_stored, reruns.stored)
        work += reruns.work
        if work >= SLOW:
            trial.slow()
        reruns.compute()
    raise Overtaken


def _not_shown(foreseen: Foreseen, at_once: list[Change]) -> list[Change]:
    """Returns what moves later, but for the requirements that a rerun moves in the same way at once."""
    shown = {(change.what, change.key, change.after) for change in at_once}
    return [change for change in foreseen.changes if (change.what, change.key, change.after) not in shown]


def _in_words(faults: dict[str, list[Fault]]) -> list[str]:
    """Names each fault once, with the first run that it stops."""
    sentences: dict[str, str] = {}
    for run, own in faults.items():
        for fault in own:
            sentences.setdefault(fault.problem, f"{run} would fail: {fault}")
    return list(sentences.values())
