"""Asking to waive a share of a cycle's charge, and granting it. No other way stores a `waiver` declaration."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from charges.calls import queries
from charges.calls.models import NOTHING, CycleWaiver, Relief
from charges.calls.pending import CYCLE_WAIVER
from charges.calls.relief import lowering
from charges.calls.review.grounds import Grounds, Scope
from charges.engine.inputs import CYCLE, due_day
from charges.runs.models import current
from margin_admin.clock import now, today
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.units import Unit, show
from margin_admin.words import counted
from members.terms import DIVISIONS
from parameters import changes, notices, versions
from parameters.calendars.closures import calendars
from parameters.models import Notice
from parameters.schedules.rules.declarations import WAIVABLE, Waiver
from parameters.schedules.timeline import Version

_NAMED_IN_A_TITLE = 3


def first_day(division: str) -> dt.date:
    """The day from which a waiver starts at once: when the last cycle's requirement is due, unless that has passed."""
    calendar = calendars()[division]
    day = today() if calendar.is_business_day(today()) else calendar.shift(today(), 1)
    last = current(division=division, kind=CYCLE).first()
    return max(day, due_day(last.as_of, calendar)) if last else day


def request_waiver(
    by: User,
    division: str,
    component: str,
    share: float,
    reason: str,
    finding: str,
    *,
    accounts: Sequence[str] = (),
    effective: dt.date | None = None,
    until: dt.date | None = None,
    evidence: Sequence[tuple[str, bytes]] = (),
    security: str = "",
    should_be: Decimal | None = None,
    remedy: str = "",
) -> Relief:
    """Asks for approval to waive a share of a component. With no dates, it starts at once and lasts one day."""
    require(by, Power.ACT)
    if division not in DIVISIONS:
        raise Refusal(Fault(f"The division must be one of: {', '.join(DIVISIONS)}.", column="division"))
    if not finding.strip():
        raise Refusal(Fault("A waiver needs a written finding.", column="finding"))
    effective = effective or first_day(division)
    values = {"component": component, "share": share, "accounts": accounts, "until": until or effective}
    version = Version(division, Waiver.read(values), effective)
    grounds = Grounds.checked(_scopes(version), reason, security, should_be, remedy)
    with locked():
        _check_terms(version)
        for pending in Proposal.objects.filter(kind=CYCLE_WAIVER, status=Proposal.Status.PENDING):
            if changes.proposed(pending) == version:
                raise Conflict(f"Request {pending.pk} asks for the same, and awaits approval.")
        relief = _draft(by, version, grounds, finding, evidence)
        approvals.submit(by, relief.proposal)
    return relief


def _scopes(version: Version) -> list[Scope]:
    """Where its error would show: in the last cycle, or for a waiver of later days in any check since."""
    runs = current(division=version.division)
    run = runs.first() if version.start > first_day(version.division) else runs.filter(kind=CYCLE).first()
    return [Scope(run, [(account, "") for account in waiver_in(version).accounts])] if run else []


def _draft(by: User, version: Version, grounds: Grounds, finding: str, evidence: Sequence[tuple[str, bytes]]) -> Relief:
    waiver = waiver_in(version)
    payload = version.as_json() | grounds.payload | {"notice": _notice(version)}
    proposal = approvals.draft(
        by,
        CYCLE_WAIVER,
        _title(version),
        finding,
        payload,
        needs_senior=True,
        due_at=_first_deadline(version),
        evidence=evidence,
    )
    relief = Relief.objects.create(proposal=proposal, waives=waiver.share == 1, amount=NOTHING, reason=grounds.reason)
    grounds.store([relief])
    terms = CycleWaiver.objects.create(
        relief=relief,
        division=version.division,
        component=waiver.component,
        share=waiver.share,
        effective=version.start,
        until=waiver.until,
    )
    terms.accounts.set(waiver.accounts)  # type: ignore[arg-type]  # an account's key is its name
    record(by, "relief.requested", relief, finding, after=version.as_json()["values"] | {"effective": version.start})
    return relief


def _first_deadline(version: Version) -> dt.datetime | None:
    """The first deadline of the calls that it may lower, by which its approvers should decide."""
    calls = queries.open_calls().filter(queries.FOR_A_CYCLE, division=version.division, due_at__gt=now())
    calls = calls.filter(as_of__gte=changes.first_cycle_due(version.division, version.start))
    if accounts := waiver_in(version).accounts:
        calls = calls.filter(account__in=accounts)
    return calls.order_by("due_at").values_list("due_at", flat=True).first()


def waiver_in(version: Version) -> Waiver:
    """The values of a version that is known to be a waiver."""
    assert isinstance(version.values, Waiver)
    return version.values


def what_is_waived(component: str, share: float) -> str:
    """Such as "80% of the Excess Capital Premium"."""
    return f"{show(share, Unit.FRACTION)} of the {WAIVABLE[component].label}"


def days_in_words(first: dt.date, last: dt.date) -> str:
    """Such as "on 2026-03-03", or "from 2026-03-03 to 2026-03-05"."""
    return f"on {first}" if first == last else f"from {first} to {last}"


def _title(version: Version) -> str:
    waiver = waiver_in(version)
    whom = ", ".join(waiver.accounts) or f"all {version.division} accounts"
    if len(waiver.accounts) > _NAMED_IN_A_TITLE:
        whom = counted(len(waiver.accounts), f"{version.division} account")
    what = what_is_waived(waiver.component, waiver.share)
    return f"Waive {what} for {whom}, {days_in_words(version.start, waiver.until)}"


def _notice(version: Version) -> dict[str, Any] | None:
    """The wording of the notice. A waiver for named accounts has none, since it is never public."""
    waiver = waiver_in(version)
    if waiver.accounts:
        return None
    what = what_is_waived(waiver.component, waiver.share)
    body = (
        f"**{what}** is waived for all {version.division} accounts, in each requirement that is due "
        f"{days_in_words(version.start, waiver.until)}. A close's requirement is due on the next Business Day.\n\n"
        "Statements show the charge in full, and what is waived on a line of its own. Where a larger share is already "
        "waived, that holds instead.\n\n"
        "Open calls for those requirements are lowered, and keep their deadlines. What has already been paid stays on "
        "deposit, and any excess can be returned in the usual way."
    )
    return notices.wording(version.division, Notice.Category.PARAMETERS, f"Waiver of {what}", body, version.effective)


def check(proposal: Proposal) -> None:
    """Refuses a request for a waiver that cannot be approved as it stands."""
    _check_terms(changes.proposed(proposal))


def _check_terms(version: Version) -> None:
    waiver = waiver_in(version)
    _check_start(version)
    changes.check_declaration(version)
    calendar = calendars()[version.division]
    if not calendar.is_business_day(version.start) and calendar.shift(version.start, 1) > waiver.until:
        problem = f"No requirement is due {days_in_words(version.start, waiver.until)}, so it would waive nothing."
        raise Refusal(Fault(problem, column="until", remedy="Include a Business Day."))
    for stored in versions.standing(division=version.division, waiver__until__gte=waiver.until):
        if _includes(stored.version, version):
            raise Conflict(f"{stored.waiver} already waives as much, for those accounts and days.")


def _check_start(version: Version) -> None:
    """Refuses a first day that has passed, or whose requirements a later day's have replaced."""
    first = first_day(version.division)
    remedy = f"Ask for one from {first} or later."
    if version.start < today():
        problem = f"{version.start} has passed, and a waiver cannot reach back."
        raise Refusal(Fault(problem, column="effective", remedy=remedy))
    if version.start < first and calendars()[version.division].is_business_day(version.start):
        problem = f"A later cycle has replaced the requirements due on {version.start}, and a waiver cannot reach back."
        raise Refusal(Fault(problem, column="effective", remedy=remedy))


def _includes(wider: Version, narrower: Version) -> bool:
    """Whether the first waiver leaves nothing for the second to waive."""
    one, other = waiver_in(wider), waiver_in(narrower)
    if one.component != other.component or one.share < other.share:
        return False
    if one.accounts and not (other.accounts and set(other.accounts) <= set(one.accounts)):
        return False
    return wider.start <= narrower.start and other.until <= one.until


def grant(by: User, proposal: Proposal) -> None:
    """Stores the declaration, publishes any notice, and reruns what it covers. Those reruns lower their calls."""
    version = changes.proposed(proposal)
    relief = proposal.reliefs.get()
    notice = notices.publish(by, proposal)
    stored = versions.store(by, version, versions.Origin.APPROVED, proposal.rationale, proposal=proposal, notice=notice)
    CycleWaiver.objects.filter(relief=relief).update(version=stored)
    Relief.objects.filter(pk=relief.pk).update(approved_at=now())
    record(by, "relief.granted", relief, proposal.rationale, after=stored.values | {"effective": version.start})
    lowering.allow(proposal, {version.division: changes.first_cycle_due(version.division, version.start)})
    changes.signal_change(by, proposal, version.division, version.start, by_due_day=True)
    lowering.conclude(by)
