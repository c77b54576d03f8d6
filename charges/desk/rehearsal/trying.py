"""The passes of a rehearsal on the desk."""

from charges.desk.rehearsal import comparison
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.rehearsal.trial import Trial

ACTIONS = ("delivery.stored", "delivery.withdrawn", "run.succeeded", "run.provisional_changed")


def try_out(trial: Trial) -> Effects:
    """Returns what approval would do to requirements, calls and cash."""
    with trial.undone(), comparison.watching() as changes:
        trial.approve()
    return Effects(changes)
