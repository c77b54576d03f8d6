"""What a request's rehearsal says that it would clear off calls: by reruns that require less, or by money."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from django.db.models import OuterRef, Subquery

from charges.calls.models import NOTHING, Call
from margin_admin.governance.models import Proposal, Rehearsal
from margin_admin.governance.rehearsal.effects import Change, Effects, What
from margin_admin.governance.rehearsal.wording import rise


def lowered_by_reruns(effects: Effects) -> dict[int, Decimal]:
    """Returns what would come off each call, by id, where no more money explains it."""
    funded = _accounts_funded(effects)
    by_reruns = [change for change in effects.of(What.LOWERED) if change.account not in funded]
    return _rises([*by_reruns, *effects.of(What.LOWERING)]) | _superseded_by_less(effects)


def cleared_by_money(effects: Effects) -> dict[int, Decimal]:
    """Returns how much of each call would be paid, or shown by an earlier balance not to have been due."""
    funded = _accounts_funded(effects)
    return _rises([*effects.of(What.PAID), *(each for each in effects.of(What.LOWERED) if each.account in funded)])


def lowered(effects: Effects) -> dict[int, Decimal]:
    """Returns all that would come off each call, by id: at once, or when its suspects are settled."""
    return _rises([*effects.of(What.LOWERED), *effects.of(What.LOWERING)])


def awaiting_approval() -> list[int]:
    """Returns the ids of the calls that a pending request asks to lower, or whose reruns would lower them."""
    last = Rehearsal.objects.filter(proposal=OuterRef("pk")).order_by("-id").values("found")[:1]
    pending = Proposal.objects.filter(status=Proposal.Status.PENDING).annotate(found=Subquery(last))
    keys = []
    found: dict[str, Any] | None
    for asked, found in pending.values_list("payload__calls", "found"):
        keys += [int(key) for key in asked or ()]
        if found:
            keys += lowered_by_reruns(Effects.from_json(found))
    return keys


def _superseded_by_less(effects: Effects) -> dict[int, Decimal]:
    """Returns what is owed on each call that would be superseded, beyond what new calls on its account ask for."""
    superseded = {change.key for change in effects.of(What.STATUS) if change.after == Call.Status.SUPERSEDED}
    called_afresh = defaultdict[str, Decimal](Decimal)
    for change in effects.of(What.CALL):
        if not change.call_id:
            called_afresh[change.account] += rise(change)
    found = {}
    for change in effects.of(What.CALL):
        if change.call_id and change.key in superseded:
            owed = -rise(change)
            handed_on = min(owed, called_afresh[change.account])
            called_afresh[change.account] -= handed_on
            if owed > handed_on:
                found[change.call_id] = owed - handed_on
    return found


def _accounts_funded(effects: Effects) -> set[str]:
    return {change.account for change in effects.of(What.HELD) if rise(change) > 0}


def _rises(changes: list[Change]) -> dict[int, Decimal]:
    """Adds up the rises of each call that exists already."""
    found: dict[int, Decimal] = {}
    for change in changes:
        if change.call_id and rise(change) > 0:
            found[change.call_id] = found.get(change.call_id, NOTHING) + rise(change)
    return found
