"""Which open calls a change to the book would lower, so that its approver can see them. Nothing is stored."""

from collections.abc import Container, Sequence
from decimal import Decimal
from typing import Any

import polars as pl

from charges.bank import entries
from charges.bank.plan import Plan
from charges.calls import queries
from charges.calls.collateral.repricing import balances_moved
from charges.calls.doubts.findings import Doubts
from charges.calls.ledger.preview import paid_under
from charges.calls.lifecycle.holds import live_since
from charges.calls.lifecycle.spans import Span
from charges.calls.models import NOTHING, Call
from charges.calls.relief import waivers
from charges.desk.running.affected import Times
from charges.desk.suspects.foreseen_floors import ForeseenFloors, SuspectsAfter
from charges.engine.inputs import CHECK, CYCLE, Outcome
from charges.feeds.book import Book
from charges.feeds.parts import Part
from charges.runs.models import current
from charges.runs.replay import Replay
from charges.runs.store import results
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from margin_admin.units import dollars
from parameters.calendars.closures import calendars
from parameters.versions import timeline


def preview_lowered_calls(
    book: Book, corrected: Times, suspects: SuspectsAfter, voided: Container[tuple[str, AsOf]] = ()
) -> dict[str, Any]:
    """A request's payload of what would come off each call, and of why any rerun would fail."""
    lowered: dict[Call, Decimal] = {}
    trouble = []
    for division, times in corrected.items():
        try:
            lowered |= _lowered(book, division, times, suspects, voided)
        except Refusal as refusal:
            trouble += [str(fault) for fault in refusal.faults[:5]]
    return {"calls": {str(call.pk): str(amount) for call, amount in lowered.items() if amount}, "trouble": trouble}


def preview_payments(
    book: Book, parts: Sequence[Part], suspects: SuspectsAfter, at_bank: Plan, has_edits: bool = False
) -> dict[str, Any]:
    """A request's payload of how much more of each call would count as paid, as these parts come or go."""
    balances = balances_moved(parts, book, every_security=has_edits)
    with entries.rehearsed(at_bank) as moved:
        changes = pl.concat([balances, moved.as_rows()])
        paid = paid_under(book, changes, Doubts(suspects.findings)) if changes.height else {}
    return {"paid": {str(call.pk): str(amount) for call, amount in paid.items()}}


def _lowered(
    book: Book, division: str, times: set[AsOf], suspects: SuspectsAfter, voided: Container[tuple[str, AsOf]]
) -> dict[Call, Decimal]:
    since = live_since(division)
    calls = list(queries.open_calls().filter(division=division))
    live = [as_of for as_of in times if as_of >= since or (division, as_of) in voided]
    if not calls or not live:
        return {}
    first = min(live)
    runs = current(division=division, as_of__gte=first).order_by("as_of").values_list("as_of", "kind")
    replay = Replay(book, timeline(division=division), calendars())
    replayed = replay.with_inputs(
        division,
        [(as_of, kind) for as_of, kind in runs if (division, as_of) not in voided],
        results.before(division, first),
        lambda as_of: waivers.granted(division, as_of),
    )
    outcomes: dict[AsOf, Outcome] = {}
    lowered = {call: call.owed for call in calls if (division, call.as_of) in voided and not call.is_intraday}
    of_cycles = [call for call in calls if not call.is_intraday and call not in lowered]
    if _has_a_cycle(division, voided):  # with none left, a check has nothing to measure from
        floors = ForeseenFloors(book, division, first, suspects)
        for inputs, outcome in replayed:
            outcomes[outcome.as_of] = outcome
            if outcome.kind == CYCLE:
                # A call that a suspect has kept from an earlier cycle rests on the latest.
                own = [call for call in of_cycles if call.as_of <= outcome.as_of]
                lowered |= _of_a_cycle(own, floors.required(inputs, outcome))
    for span in {Span.around(division, as_of) for as_of in {call.as_of for call in calls if call.is_intraday}}:
        lowered |= _of_checks(span, outcomes, first)
    return lowered


def _has_a_cycle(division: str, voided: Container[tuple[str, AsOf]]) -> bool:
    cycles = current(division=division, kind=CYCLE).values_list("as_of", flat=True)
    return any((division, as_of) not in voided for as_of in cycles)


def _of_a_cycle(calls: list[Call], required: dict[str, Decimal]) -> dict[Call, Decimal]:
    """What comes off each of a cycle's calls: the fall in what is required of its account, last call first."""
    too_high: dict[str, Decimal] = {}
    for call in calls:
        above = call.requirement - required[call.account_id]
        too_high[call.account_id] = max(too_high.get(call.account_id, NOTHING), above)
    lowered = {}
    for call in reversed(calls):
        lowered[call] = min(too_high[call.account_id], call.owed)
        too_high[call.account_id] -= lowered[call]
    return lowered


def _of_checks(span: Span, outcomes: dict[AsOf, Outcome], first: AsOf) -> dict[Call, Decimal]:
    figures = {}
    called = pl.col("account").is_in([account for account, _, _ in span.calls])
    for as_of, stored in span.stored_figures().items():
        if as_of < first:
            figures[as_of] = stored
        elif as_of in outcomes and outcomes[as_of].kind == CHECK:
            rows = outcomes[as_of].charge_rows().filter(called).iter_rows()
            figures[as_of] = {
                (account, participant, name): dollars(amount) for account, participant, name, amount in rows
            }
    return {call: min(amount, call.owed) for call, amount in span.overcalled(figures).items()}
