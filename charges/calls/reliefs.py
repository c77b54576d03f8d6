"""Waivers and reductions: asking, granting, what later checks are told, and the monthly review."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

import polars as pl
from django.db.models import QuerySet

from charges.calls import life
from charges.calls.models import NOTHING, Call, Relief
from charges.engine.inputs import CYCLE, State
from charges.runs.models import Charge, Run, current
from margin_admin.clock import AsOf, in_new_york, now, today
from margin_admin.errors import Conflict, Fault, Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.units import Unit, cents, show


@locked()
def request_relief(
    by: User,
    call: Call,
    reason: str,
    finding: str,
    reduce_to: Decimal | None = None,
    expires_at: dt.datetime | None = None,
    evidence: Sequence[tuple[str, bytes]] = (),
) -> Relief:
    """A waiver of all that is owed; or a reduction of it to `reduce_to`."""
    require(by, Power.ACT)
    life.still_open(call)
    if not call.component:
        raise Refusal("Only an intraday call can be waived or reduced. A cycle's call changes only by a correction.")
    if reduce_to is not None and not 0 < reduce_to < call.owed:
        raise Refusal(
            Fault(
                f"A reduction must leave more than nothing and less than the {show(call.owed, Unit.DOLLARS)} owed.",
                column="reduce_to",
            )
        )
    if reason not in Relief.Reason.values:
        raise Refusal(Fault(f"The reason must be one of: {', '.join(Relief.Reason.values)}.", column="reason"))
    if life.pending_requests().filter(kind=life.RELIEF, payload__call=call.pk).exists():
        raise Conflict("This call already has a request for relief. It must be decided or withdrawn first.")
    amount = call.owed - (reduce_to or NOTHING)
    what = f"reduce to {show(reduce_to, Unit.DOLLARS)}" if reduce_to else f"waive {show(amount, Unit.DOLLARS)}"
    proposal = approvals.draft(
        by,
        life.RELIEF,
        f"{call}: {what}",
        finding,
        {"call": call.pk, "amount": str(amount), "reason": reason, "expires_at": expires_at and expires_at.isoformat()},
        needs_senior=cents(call.relieved + amount) >= cents(life.rules_of(call.division).senior_threshold),
        due_at=call.due_at or call.hold_until,
        evidence=evidence,
    )
    relief = Relief.objects.create(
        call=call, proposal=proposal, waives=not reduce_to, amount=amount, reason=reason, expires_at=expires_at
    )
    approvals.submit(by, proposal)
    record(by, "call.relief_requested", call, finding, after={"amount": amount, "reason": reason})
    return relief


def check(relief: Relief) -> None:
    life.still_open(relief.call)
    if relief.expires_at and relief.expires_at <= now():
        raise Conflict(f"It would expire at {show(relief.expires_at)}, which has passed.")


def grant(by: User, relief: Relief) -> None:
    call = relief.call
    call.refresh_from_db()
    relief.approved_at, relief.applies_after = now(), current(division=call.division).values_list("as_of", flat=True)[0]
    relief.save(update_fields=["approved_at", "applies_after"])
    record(by, "relief.granted", relief, relief.proposal.rationale, after={"call": call.pk, "amount": relief.amount})
    life.reduce(by, call, "relieved", relief.amount, relief.proposal.rationale)
    if call.status == Call.Status.REVIEW:  # two people have now reviewed what is left
        life.notify(by, [call])


def last_cycle(division: str, as_of: AsOf) -> AsOf | None:
    return current(division=division, kind=CYCLE, as_of__lt=as_of).values_list("as_of", flat=True).first()


def in_effect(reliefs: QuerySet[Relief]) -> list[tuple[Relief, Decimal]]:
    """Each approved relief, at no more than its check still charges: a correction may have taken that charge away."""
    found, used = [], defaultdict[tuple[object, ...], Decimal](Decimal)
    for relief in reliefs.exclude(approved_at=None).select_related("call__run").order_by("id"):
        call, amount = relief.call, relief.amount
        if call.run.status != Run.Status.SUCCEEDED:
            key = (call.as_of, call.account_id, call.participant, call.component)
            charges = Charge.objects.filter(
                run__in=current(division=call.division, as_of=call.as_of),
                account=key[1],
                participant=key[2],
                component=key[3],
            )
            amount = min(amount, sum((charge.amount for charge in charges), NOTHING) - used[key])
            used[key] += amount
        found.append((relief, amount))
    return found


def granted(division: str, as_of: AsOf) -> pl.DataFrame:
    """What a check at this time is to know of: relief on calls since the last cycle, approved before it first ran."""
    since = last_cycle(division, as_of) or as_of
    rows = [
        (
            r.call.account_id,
            r.call.participant,
            r.pk,
            r.call.component,
            cents(amount),
            AsOf.of(r.expires_at).stamp if r.expires_at else dt.datetime.max,
            True,
        )
        for r, amount in in_effect(
            Relief.objects.filter(call__division=division, call__as_of__gt=since, applies_after__lt=as_of)
        )
    ]
    return pl.DataFrame(rows, State().relief.schema, orient="row")


def unreviewed() -> QuerySet[Relief]:
    return Relief.objects.filter(approved_at__isnull=False, reviewed_at=None)


def review_due() -> QuerySet[Relief]:
    """A month's relief falls due for review when the month ends."""
    return unreviewed().filter(approved_at__lt=in_new_york(today().replace(day=1), dt.time.min))


def took_part(user: User, relief: Relief) -> bool:
    return user.pk in (
        relief.proposal.proposer_id,
        *(decision.decider_id for decision in relief.proposal.decisions.all()),
    )


@locked()
def review(by: User, relief: Relief, finding: str) -> None:
    require(by, Power.ACT)
    relief.refresh_from_db()
    if not relief.approved_at or relief.reviewed_at:
        raise Conflict("Only relief that was approved, and has not yet been reviewed, can be.")
    if took_part(by, relief):
        raise Forbidden("The review must be by someone who neither asked for it nor approved it.")
    if not finding.strip():
        raise Refusal("A review needs a written finding.")
    relief.reviewer, relief.reviewed_at, relief.review = by, now(), finding
    relief.save(update_fields=["reviewer", "reviewed_at", "review"])
    record(by, "relief.reviewed", relief, finding)
