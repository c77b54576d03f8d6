"""What a request would take off calls only later, since a correction lowers none whose account has a suspect."""

from decimal import Decimal

from django.db.models import QuerySet

from charges.calls.lifecycle.spans import Span
from charges.calls.models import NOTHING, Call
from charges.calls.queries import open_calls
from margin_admin.governance.rehearsal.effects import Change, What


def allowances() -> set[tuple[int, int | None]]:
    """Returns each call that an approval has still to lower, with that request, by their ids."""
    return set(_allowed().values_list("pk", "lowering"))


def since(earlier: set[tuple[int, int | None]]) -> list[Change]:
    """Returns what waits to come off the calls that have been allowed since. Call it once the reruns are stored."""
    calls = [call for call in _allowed().select_related("account") if (call.pk, call.lowering_id) not in earlier]
    too_high = {call: call.excess for call in calls}
    times = {(call.division, call.as_of) for call in calls if call.is_intraday}
    for span in {Span.around(*time) for time in times}:  # under a suspect, these calls are not marked as too high
        too_high |= span.overcalled(span.stored_figures())
    amounts = {call: min(too_high[call], call.may_lower, call.owed) for call in calls}
    return [_change(call, amount) for call, amount in amounts.items() if amount]


def _allowed() -> QuerySet[Call]:
    return open_calls().filter(may_lower__gt=0)


def _change(call: Call, amount: Decimal) -> Change:
    return Change(What.LOWERING, str(call), str(call.pk), call.account.member_id, call.account_id, NOTHING, amount)
