"""Waivers and reductions: asking, granting, what later checks are told, and the monthly review."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

import polars as pl
from django.db.models import QuerySet, Sum

from charges.calls import queries
from charges.calls.ledger.settling import settle
from charges.calls.lifecycle import release
from charges.calls.lifecycle.amounts import Changes
from charges.calls.lifecycle.holds import held_for_a_rerun
from charges.calls.models import NOTHING, Call, Relief
from charges.calls.pending import RELIEF
from charges.calls.review.grounds import Grounds, Scope
from charges.calls.review.order import doubts_of
from charges.calls.rules import needs_senior
from charges.engine.inputs import CYCLE, State
from charges.runs.models import Charge, Run, current
from margin_admin.clock import AsOf, in_new_york, now, today
from margin_admin.errors import Conflict, Fault, Forbidden, Refusal
from margin_admin.governance import approvals, audit
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.governance.users.identity import why_not_independent
from margin_admin.units import Unit, cents, show


def request_relief(
    by: User,
    call: Call,
    reason: str,
    finding: str,
    reduce_to: Decimal | None = None,
    expires_at: dt.datetime | None = None,
    evidence: Sequence[tuple[str, bytes]] = (),
    *,
    security: str = "",
    should_be: Decimal | None = None,
    remedy: str = "",
) -> Relief:
    """Asks for approval to waive all that is owed on an intraday call, or to reduce it to `reduce_to`."""
    require(by, Power.ACT)
    if not call.is_intraday:
        raise Refusal("Only an intraday call can be waived or reduced. For a cycle's call, ask to waive its charge.")
    grounds = Grounds.checked([Scope.of(call)], reason, security, should_be, remedy)
    return _request(by, call, grounds, finding, reduce_to, expires_at, evidence)


@locked()
def _request(
    by: User,
    call: Call,
    grounds: Grounds,
    finding: str,
    reduce_to: Decimal | None,
    expires_at: dt.datetime | None,
    evidence: Sequence[tuple[str, bytes]],
) -> Relief:
    release.require_open(call)
    reason = grounds.reason
    if reduce_to is not None and not 0 < reduce_to < call.owed:
        problem = f"Enter an amount greater than $0 and less than the {show(call.owed, Unit.DOLLARS)} owed."
        raise Refusal(Fault(problem, column="reduce_to"))
    if call.reliefs.filter(proposal__status=Proposal.Status.PENDING).exists():
        raise Conflict("This call already has a request for relief. It must be decided or withdrawn first.")
    amount = call.owed - (reduce_to or NOTHING)
    what = f"reduce to {show(reduce_to, Unit.DOLLARS)}" if reduce_to else f"waive {show(amount, Unit.DOLLARS)}"
    proposal = approvals.draft(
        by,
        RELIEF,
        f"{call}: {what}",
        finding,
        {
            "call": call.pk,
            "amount": str(amount),
            "expires_at": expires_at and expires_at.isoformat(),
            **grounds.payload,
        },
        needs_senior=needs_senior(call.relieved + amount, [call.division]),
        due_at=call.due_at or call.hold_until,
        evidence=evidence,
    )
    relief = Relief.objects.create(
        call=call, proposal=proposal, waives=not reduce_to, amount=amount, reason=reason, expires_at=expires_at
    )
    grounds.store([relief])
    approvals.submit(by, proposal)
    record(by, "call.relief_requested", call, finding, after={"amount": amount, "reason": reason})
    return relief


def check(relief: Relief) -> None:
    """Refuses relief whose call has closed, or whose expiry has passed."""
    release.require_open(relief.intraday_call)
    if relief.expires_at and relief.expires_at <= now():
        raise Conflict(f"It would expire at {show(relief.expires_at)}, which has passed.")


def grant(by: User, reliefs: list[Relief]) -> None:
    """Takes the reliefs of one approved request off their calls, and sends what is left of those in review."""
    finding = reliefs[0].proposal.rationale
    calls = [relief.intraday_call for relief in reliefs]
    _mark_approved(by, reliefs, finding)
    changes = Changes(by)
    for relief in reliefs:
        changes.relieve(relief.intraday_call, relief.amount, finding)
    changes.save()
    earliest = min(call.as_of.instant for call in calls)  # a later cycle may have counted on these calls
    settle(by, {call.account_id for call in calls}, earliest)
    # Two people have now reviewed what is left.
    unsent = queries.open_calls().filter(pk__in=[call.pk for call in calls], status=Call.Status.REVIEW)
    release.notify(by, list(unsent.exclude(held_for_a_rerun() | queries.AWAITS_BALANCES)))


def _mark_approved(by: User, reliefs: list[Relief], finding: str) -> None:
    for division in {relief.intraday_call.division for relief in reliefs}:
        own = [relief.pk for relief in reliefs if relief.intraday_call.division == division]
        last_run = current(division=division).values_list("as_of", flat=True)[0]
        Relief.objects.filter(pk__in=own).update(approved_at=now(), applies_after=last_run)
    audit.append(
        audit.event(by, "relief.granted", relief, finding, after={"call": relief.call_id, "amount": relief.amount})
        for relief in reliefs
    )


def granted(division: str, as_of: AsOf) -> pl.DataFrame:
    """Returns the relief that a check at this time takes off: on calls since the last cycle, approved before it."""
    since = last_cycle_before(division, as_of) or as_of
    known = Relief.objects.filter(call__division=division, call__as_of__gt=since, applies_after__lt=as_of)
    rows = []
    for relief, amount in in_effect(known):
        call = relief.intraday_call
        expires = AsOf.of(relief.expires_at).stamp if relief.expires_at else dt.datetime.max
        rows.append((call.account_id, call.participant, relief.pk, call.component, cents(amount), expires, True))
    return pl.DataFrame(rows, State().relief.schema, orient="row")


def in_effect(reliefs: QuerySet[Relief]) -> list[tuple[Relief, Decimal]]:
    """Returns each approved relief on a check's charge, with its amount capped at what is still charged."""
    approved = reliefs.exclude(approved_at=None).exclude(call__cause=Call.Cause.STAFF)
    found = []
    used = defaultdict[tuple[object, ...], Decimal](Decimal)
    for relief in approved.select_related("call__run").order_by("id"):
        call = relief.intraday_call
        key = (call.account_id, call.participant, call.component)
        amount = relief.amount
        if call.run.status != Run.Status.SUCCEEDED:
            at_its_check = _charged(call, call.as_of, call.as_of) - used[*key, call.as_of]
            amount = min(amount, max(at_its_check, _left_for(relief) - used[key], NOTHING))
        used[key] += amount
        used[*key, call.as_of] += amount
        found.append((relief, amount))
    return found


def _left_for(relief: Relief) -> Decimal:
    """Returns what is charged and not called, up to the relief's approval: a correction can move a charge."""
    call = relief.intraday_call
    cycle = last_cycle_before(call.division, call.as_of) or call.as_of
    following = current(division=call.division, kind=CYCLE, as_of__gt=call.as_of).last()
    last = relief.applies_after or call.as_of
    if following:
        last = min(last, following.as_of)
    calls = Call.objects.filter(
        account=call.account_id, participant=call.participant, component=call.component, as_of__range=(cycle, last)
    )
    still_called = sum(each.amount - each.overcalled for each in calls.filter(cause=Call.Cause.CHECK))
    return _charged(call, cycle, last) - still_called


def _charged(call: Call, first: AsOf, last: AsOf) -> Decimal:
    checks = current(division=call.division, as_of__range=(first, last))
    charges = Charge.objects.filter(
        run__in=checks, account=call.account_id, participant=call.participant, component=call.component
    )
    return charges.aggregate(total=Sum("amount"))["total"] or NOTHING


def last_cycle_before(division: str, as_of: AsOf) -> AsOf | None:
    """Returns the time of the last cycle before this time."""
    return current(division=division, kind=CYCLE, as_of__lt=as_of).values_list("as_of", flat=True).first()


def unreviewed() -> QuerySet[Relief]:
    """Returns the approved reliefs that have not been reviewed."""
    return Relief.objects.filter(approved_at__isnull=False, reviewed_at=None)


def review_due() -> QuerySet[Relief]:
    """Returns the unreviewed reliefs of months that have ended."""
    return unreviewed().filter(approved_at__lt=in_new_york(today().replace(day=1), dt.time.min))


def took_part(user: User, relief: Relief) -> bool:
    """Says whether the user asked for the relief, or had a part in deciding it."""
    deciders = [decision.decider_id for decision in relief.proposal.decisions.all()]
    return user.pk == relief.proposal.proposer_id or user.pk in deciders


@locked()
def review(by: User, relief: Relief, finding: str, outcome: str) -> None:
    """Records a third person's finding on whether, in hindsight, the relief was justified."""
    require(by, Power.ACT)
    relief.refresh_from_db()
    if not relief.approved_at or relief.reviewed_at:
        raise Conflict("This relief has not been approved, or has already been reviewed.")
    if took_part(by, relief):
        raise Forbidden("The review must be by someone who neither asked for it nor approved it.")
    proposer = relief.proposal.proposer
    assert proposer  # only a draft has none
    deciders = [decision.decider for decision in relief.proposal.decisions.all()]
    if not by.is_confirmed or any(why_not_independent(by, other) for other in [proposer, *deciders]):
        raise Forbidden("The review must be by a confirmed user, who could not have signed in as one who took part.")
    if not finding.strip():
        raise Refusal("A review needs a written finding.")
    if outcome not in Relief.Outcome.values:
        raise Refusal(Fault(f"The outcome must be one of: {', '.join(Relief.Outcome.values)}.", column="outcome"))
    relief.reviewer = by
    relief.reviewed_at = now()
    relief.review = finding
    relief.outcome = outcome
    relief.save(update_fields=["reviewer", "reviewed_at", "review", "outcome"])
    record(by, "relief.reviewed", relief, finding, after={"outcome": outcome, "doubts": doubts_of(relief)})
