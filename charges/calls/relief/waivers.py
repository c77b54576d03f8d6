"""Waivers and reductions: asking, granting, what later checks are told, and the monthly review."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

import polars as pl
from django.db.models import QuerySet, Sum

from charges.calls import queries
from charges.calls.lifecycle import release
from charges.calls.lifecycle.holds import held_for_a_rerun
from charges.calls.models import NOTHING, Call, Relief
from charges.calls.pending import RELIEF
from charges.calls.rules import needs_senior
from charges.engine.inputs import CYCLE, State
from charges.runs.models import Charge, Run, current
from margin_admin.clock import AsOf, in_new_york, now, today
from margin_admin.errors import Conflict, Fault, Forbidden, Refusal
from margin_admin.governance import approvals, audit
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Proposal, User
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
    release.still_open(call)
    if not call.is_intraday:
        raise Refusal("Only an intraday call can be waived or reduced. A cycle's call changes only by a correction.")
    if reduce_to is not None and not 0 < reduce_to < call.owed:
        raise Refusal(
            Fault(
                f"Enter an amount greater than $0 and less than the {show(call.owed, Unit.DOLLARS)} owed.",
                column="reduce_to",
            )
        )
    if reason not in Relief.Reason.values:
        raise Refusal(Fault(f"The reason must be one of: {', '.join(Relief.Reason.values)}.", column="reason"))
    if call.reliefs.filter(proposal__status=Proposal.Status.PENDING).exists():
        raise Conflict("This call already has a request for relief. It must be decided or withdrawn first.")
    amount = call.owed - (reduce_to or NOTHING)
    what = f"reduce to {show(reduce_to, Unit.DOLLARS)}" if reduce_to else f"waive {show(amount, Unit.DOLLARS)}"
    proposal = approvals.draft(
        by,
        RELIEF,
        f"{call}: {what}",
        finding,
        {"call": call.pk, "amount": str(amount), "reason": reason, "expires_at": expires_at and expires_at.isoformat()},
        needs_senior=needs_senior(call.relieved + amount, [call.division]),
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
    release.still_open(relief.call)
    if relief.expires_at and relief.expires_at <= now():
        raise Conflict(f"It would expire at {show(relief.expires_at)}, which has passed.")


def grant(by: User, granted: list[Relief]) -> None:
    """Takes the reliefs of one approved request off their calls, and sends what is left of those in review."""
    finding = granted[0].proposal.rationale
    for division in {relief.call.division for relief in granted}:
        own = [relief for relief in granted if relief.call.division == division]
        last_run = current(division=division).values_list("as_of", flat=True)[0]
        values = {"approved_at": now(), "applies_after": last_run}
        Relief.objects.filter(pk__in=[relief.pk for relief in own]).update(**values)
        for relief in own:
            vars(relief).update(values)
    audit.append(
        audit.event(by, "relief.granted", relief, finding, after={"call": relief.call_id, "amount": relief.amount})
        for relief in granted
    )
    release.relieve(by, {relief.call: relief.amount for relief in granted}, finding)
    # Two people have now reviewed what is left.
    unsent = queries.open_calls().filter(pk__in=[relief.call_id for relief in granted], status=Call.Status.REVIEW)
    release.notify(by, list(unsent.exclude(held_for_a_rerun())))


def last_cycle(division: str, as_of: AsOf) -> AsOf | None:
    return current(division=division, kind=CYCLE, as_of__lt=as_of).values_list("as_of", flat=True).first()


def in_effect(reliefs: QuerySet[Relief]) -> list[tuple[Relief, Decimal]]:
    """Each approved relief on a check's charge, at no more than is still charged after any correction."""
    approved = reliefs.exclude(approved_at=None).exclude(call__cause=Call.Cause.STAFF)
    found = []
    used = defaultdict[tuple[object, ...], Decimal](Decimal)
    for relief in approved.select_related("call__run").order_by("id"):
        call = relief.call
        key = (call.account_id, call.participant, call.component)
        amount = relief.amount
        if call.run.status != Run.Status.SUCCEEDED:
            at_its_check = _charged(call, call.as_of, call.as_of) - used[*key, call.as_of]
            amount = min(amount, max(at_its_check, _left_for(relief) - used[key], NOTHING))
        used[key] += amount
        used[*key, call.as_of] += amount
        found.append((relief, amount))
    return found


def _charged(call: Call, first: AsOf, last: AsOf) -> Decimal:
    checks = current(division=call.division, as_of__range=(first, last))
    charges = Charge.objects.filter(
        run__in=checks, account=call.account_id, participant=call.participant, component=call.component
    )
    return charges.aggregate(total=Sum("amount"))["total"] or NOTHING


def _left_for(relief: Relief) -> Decimal:
    """A correction may have moved the charge to another check, but not to one that came after the approval."""
    call = relief.call
    cycle = last_cycle(call.division, call.as_of) or call.as_of
    following = current(division=call.division, kind=CYCLE, as_of__gt=call.as_of).last()
    last = relief.applies_after or call.as_of
    if following:
        last = min(last, following.as_of)
    calls = Call.objects.filter(
        account=call.account_id, participant=call.participant, component=call.component, as_of__range=(cycle, last)
    )
    still_called = sum(each.amount - each.overcalled for each in calls.filter(cause=Call.Cause.CHECK))
    return _charged(call, cycle, last) - still_called


def granted(division: str, as_of: AsOf) -> pl.DataFrame:
    """What a check at this time is to know of: relief on calls since the last cycle, approved before it first ran."""
    since = last_cycle(division, as_of) or as_of
    known = Relief.objects.filter(call__division=division, call__as_of__gt=since, applies_after__lt=as_of)
    rows = []
    for relief, amount in in_effect(known):
        call = relief.call
        expires = AsOf.of(relief.expires_at).stamp if relief.expires_at else dt.datetime.max
        rows.append((call.account_id, call.participant, relief.pk, call.component, cents(amount), expires, True))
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
def review(by: User, relief: Relief, finding: str, outcome: str) -> None:
    require(by, Power.ACT)
    relief.refresh_from_db()
    if not relief.approved_at or relief.reviewed_at:
        raise Conflict("This relief has not been approved, or has already been reviewed.")
    if took_part(by, relief):
        raise Forbidden("The review must be by someone who neither asked for it nor approved it.")
    if not by.is_confirmed or relief.proposal.proposer.open_to.filter(pk=by.pk).exists():
        raise Forbidden("The review must be by a confirmed user, who could not have signed in as the one who asked.")
    if not finding.strip():
        raise Refusal("A review needs a written finding.")
    if outcome not in Relief.Outcome.values:
        raise Refusal(Fault(f"The outcome must be one of: {', '.join(Relief.Outcome.values)}.", column="outcome"))
    relief.reviewer = by
    relief.reviewed_at = now()
    relief.review = finding
    relief.outcome = outcome
    relief.save(update_fields=["reviewer", "reviewed_at", "review", "outcome"])
    record(by, "relief.reviewed", relief, finding, after={"outcome": outcome})
