"""Whether a request would now do more than someone saw, so that their approval cannot stand for it."""

from collections.abc import Iterable
from decimal import Decimal

from margin_admin.governance.models import Decision, Proposal
from margin_admin.governance.rehearsal.effects import Effects, What
from margin_admin.governance.rehearsal.wording import call_changes, rise

# Every run moves the figures a little, and two approvers could otherwise never catch up with each other.
_MAY_GROW_TO = Decimal("1.1")


def has_grown(seen: Effects, now: Effects) -> bool:
    """Whether any total of the outcome's sentence is new, or is over a tenth more than it was."""
    return any(total > was * _MAY_GROW_TO for was, total in zip(_totals(seen), _totals(now), strict=True))


def standing_approvals(proposal: Proposal) -> list[Decision]:
    """Returns a pending request's approvals that still count, oldest first.

    One counts no longer once the outcome has outgrown what its approver saw: now, or at any later approval.
    """
    decisions = list(proposal.decisions.all())
    if not decisions:
        return []
    standing = []
    later = [proposal.rehearsals.last()]
    for decision in reversed(decisions):
        seen = decision.rehearsal  # none if it moves no money, or was approved before there were rehearsals
        if not seen or not any(has_grown(seen.effects, each.effects) for each in later if each):
            standing.append(decision)
        later.append(seen)
    return standing[::-1]


def _totals(effects: Effects) -> list[Decimal]:
    """The next check is left out, since it moves with every price and its calls start in review."""
    calls = call_changes(effects)
    once_settled = [-rise(change) for change in effects.of(What.LOWERING)]
    return [
        *_up_and_down([*(call.asked for call in calls), *once_settled]),
        *_up_and_down(call.paid for call in calls),
        *_up_and_down(map(rise, effects.of(What.REQUIREMENT))),
        *_up_and_down(map(rise, effects.of(What.HELD))),
        *_up_and_down(map(rise, effects.of(What.SET_ASIDE))),
        *_up_and_down(map(rise, effects.of(What.WORTH))),
    ]


def _up_and_down(amounts: Iterable[Decimal]) -> tuple[Decimal, Decimal]:
    up = down = Decimal(0)
    for amount in amounts:
        up += max(amount, Decimal(0))
        down += max(-amount, Decimal(0))
    return up, down
