"""Changing a schedule: a new dated version, the withdrawal of one, or the early end of a declaration."""

import datetime as dt
import re
from typing import Any

from django.db.models import QuerySet

from margin_admin.clock import AsOf, today
from margin_admin.errors import Conflict, Fault, Refusal, refuse_if
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.words import counted
from members.models import Account, Member, Relationship
from parameters import notices, versions
from parameters.calendars.closures import calendars
from parameters.models import Notice, ScheduleVersion
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import differences
from parameters.schedules.fixed_by_rule import departures
from parameters.schedules.limits import slips
from parameters.schedules.names import misnamed
from parameters.schedules.notice_period import earliest, notice_days
from parameters.schedules.rules.declarations import Span, VolatileMarket, Waiver
from parameters.schedules.rules.volatility import GapRisk
from parameters.schedules.timeline import Version

NEW_VERSION, CLOSING = "schedule", "schedule_closing"
_FILING = re.compile(r"(?i)\bSR-[A-Z]+-\d{4}-\d{2,3}\b")
_STUDY_DAYS = 358  # twelve months, less the holidays that either end may fall on


def base_of(division: str, schedule: type[Schedule]) -> ScheduleVersion | None:
    """What a new version follows: the one in force, or the last that is announced. A declaration follows nothing."""
    return None if issubclass(schedule, Declaration) else versions.line_of(division, schedule.key)[-1]


def earliest_date(division: str, schedule: type[Schedule], days: int) -> dt.date:
    """The first date for a new version that is approved today and needs `days` Business Days of notice."""
    base = base_of(division, schedule)
    after_base = base.effective + dt.timedelta(days=1) if base and base.effective else dt.date.min
    return max(earliest(schedule, days, today(), calendars()[division]), after_base)


def open_requests(division: str, key: str) -> QuerySet[Proposal]:
    """The requests for a new version of a schedule that are drafts or await approval."""
    requests = Proposal.objects.filter(kind=NEW_VERSION, payload__division=division, payload__schedule=key)
    return requests.filter(status__in=[Proposal.Status.DRAFT, Proposal.Status.PENDING])


def proposed(proposal: Proposal) -> Version:
    """The version that a request asks for."""
    return Version.from_json(proposal.payload)


def old_values(proposal: Proposal) -> Schedule | None:
    """The values that a request would replace, or None for a declaration."""
    return ScheduleVersion.objects.get(pk=proposal.basis).version.values if proposal.basis else None


@locked()
def draft(by: User, version: Version, rationale: str, no_study: str = "", revising: Proposal | None = None) -> Proposal:
    """Drafts a request for a new version, with its notice; or puts the version into the draft `revising`."""
    base = base_of(version.division, type(version.values))
    old = base.version.values if base else None
    _check_version(old, version)
    announcement = notices.for_change(old, version) or _notice_of_a_departure(old, version)
    notice = _keeping_edits(announcement, revising.payload["notice"] if revising else None, version)
    payload = version.as_json() | {"notice": notice, "no_study": no_study.strip()}
    title = f"{version.division} {version.values.title}, from {version.effective}"
    if not revising:
        return approvals.draft(by, NEW_VERSION, title, rationale, payload)
    approvals.revise(by, revising, rationale, payload, title=title, rebase=True)
    return revising


def new_departures(old: Schedule | None, version: Version) -> list[str]:
    """Each way in which a version departs from a filing's rule text, and the version before it did not."""
    before = departures(Version(version.division, old)) if old else []
    return [each for each in departures(version) if each not in before]


def _notice_of_a_departure(old: Schedule | None, version: Version) -> dict[str, Any] | None:
    if not (found := new_departures(old, version)):
        return None
    subject = f"Change to the schedule: {version.values.title}"
    body = f"From {version.effective}: {' '.join(found)}"
    return notices.wording(version.division, Notice.Category.PARAMETERS, subject, body, version.effective)


def _days_of_notice(old: Schedule | None, version: Version) -> int:
    return max(notice_days(old, version.values), 1 if new_departures(old, version) else 0)


def _keeping_edits(
    notice: dict[str, Any] | None, earlier: dict[str, Any] | None, version: Version
) -> dict[str, Any] | None:
    """A revised draft's notice, with the words that staff edited and the date that the revision gives."""
    if not earlier or not earlier.get("edited"):
        return notice
    if not notice and earlier["changes"]:
        return None  # nothing that is published changes any more
    date = version.start.isoformat()
    words = {name: earlier[name].replace(earlier["effective"], date) for name in ("subject", "body")}
    return (notice or earlier) | words | {"effective": date, "addressees": earlier["addressees"], "edited": True}


def _check_version(old: Schedule | None, version: Version) -> None:
    values = version.values
    if isinstance(values, Waiver):
        raise Refusal("A waiver needs a finding and a senior approver. Ask for it from the waiver register.")
    if old and not differences(old, values):
        raise Refusal("These are the same values as before.")
    refuse_if(slips(values))
    days = _days_of_notice(old, version)
    first = earliest_date(version.division, type(values), days)
    if version.start < first:
        why = f"Members must have {counted(days, 'Business Day')} of notice. " if days else ""
        problem = f"{version.start} is too soon. {why}The earliest date that works is {first}."
        raise Refusal(Fault(problem, column="effective"))
    if isinstance(values, Declaration):
        check_declaration(version)


def check_declaration(version: Version) -> None:
    """Refuses a declaration whose dates do not fit, or that names an account or member wrongly."""
    values = version.values
    assert isinstance(values, Declaration)
    if values.last_day() < version.start:
        raise Refusal(f"It ends on {values.last_day()}, before it takes effect.")
    refuse_if(values.faults(version.division, version.start))
    own = Account.objects.filter(division=version.division)
    accounts = {account.code: account.segregated or account.type == "sponsored_omnibus" for account in own}
    members = set(Member.objects.values_list("code", flat=True))
    related = set(Relationship.objects.values_list("account", "participant"))
    segregated = set(Account.objects.filter(segregated=True).values_list("code", flat=True))
    refuse_if(map(Fault, misnamed(version, accounts, members, related, segregated)))


def check(proposal: Proposal) -> None:
    """Refuses a request for a new version that cannot be approved as it stands."""
    version = proposed(proposal)
    _check_version(old_values(proposal), version)
    if (found := new_departures(old_values(proposal), version)) and not _FILING.search(proposal.rationale):
        remedy = "Cite the rule filing that allows it in the rationale, by its SEC file number."
        raise Refusal(Fault(" ".join(found), column="rationale", remedy=remedy))
    if isinstance(version.values, GapRisk) and not proposal.payload["no_study"]:
        studies = proposal.findings.filter(days__gte=_STUDY_DAYS)
        if not any(finding.studied == proposal.payload["values"] for finding in studies):
            raise Refusal(
                "A change to gap risk needs an impact study of 12 months, or a stated reason why none can be had. "
                "Save it as a draft and run the study, or give the reason."
            )
    if isinstance(version.values, VolatileMarket) and (notice := proposal.payload["notice"]):
        text = " ".join(notice[part] for part in ("subject", "body", "addressees")).upper()
        codes = filter(None, [*version.values.accounts, version.values.participant])
        named = [code for code in codes if re.search(rf"(?<![\w-]){re.escape(code)}(?![\w-])", text)]
        refuse_if(Fault(f"The notice of a volatile market may name no account, but names {code}.") for code in named)


def apply(by: User, proposal: Proposal) -> None:
    """Stores an approved version, publishes its notice, and signals that runs from its date are affected."""
    old = old_values(proposal)
    before = old and old.model_dump(mode="json")
    notice = notices.publish(by, proposal)
    stored = versions.store(
        by, proposed(proposal), versions.Origin.APPROVED, proposal.rationale, before, proposal=proposal, notice=notice
    )
    signal_change(by, proposal, stored.division, versions.start_of(stored))


def signal_change(by: User, proposal: Proposal, division: str, since: dt.date, by_due_day: bool = False) -> None:
    """Signals that an approved request bears on a division's runs from a date, or on those that are due from it."""
    because = f"A change to its parameters was approved: {proposal.title}."
    versions.changed.send(
        ScheduleVersion, by=by, division=division, since=since, because=because, by_due_day=by_due_day
    )


def first_cycle_due(division: str, day: dt.date) -> AsOf:
    """The earliest cycle whose requirement is due on or after a day: the close of the Business Day before it."""
    return AsOf(calendars()[division].shift(day, -1))


@locked()
def propose_closing(by: User, stored: ScheduleVersion, rationale: str, last_day: dt.date | None = None) -> Proposal:
    """Asks to withdraw a version; or with `last_day`, to end a declaration then."""
    payload: dict[str, Any] = {"version": stored.pk, "last_day": last_day and last_day.isoformat(), "notice": None}
    if notice := stored.notice:
        if last_day:
            subject = f"Ended: {notice.subject}"
            body = f"What notice {notice.reference} announced ends on {last_day}, its last day."
            changes = [("Until", str(stored.ended_on or stored.values["until"]), str(last_day))]
        elif notice.versions.count() > 1:  # an edition's, of which the other changes stand
            title = stored.definition.title
            subject = f"Withdrawn in part: {notice.subject}"
            body = f"The change to **{title}** in notice {notice.reference} is withdrawn and will not take effect."
            changes = [(label, new, old) for label, old, new in notice.changes if label.startswith(f"{title}: ")]
        else:
            subject = f"Withdrawn: {notice.subject}"
            body = f"What notice {notice.reference} announced is withdrawn and will not take effect."
            changes = [(label, new, old) for label, old, new in notice.changes]
        payload["notice"] = notices.wording(
            stored.division, notice.category, subject[:200], body, last_day or stored.effective, changes=changes
        )
    return approvals.propose(by, CLOSING, f"{'End' if last_day else 'Withdraw'} {stored}", rationale, payload)


def closing_of(proposal: Proposal) -> tuple[ScheduleVersion, dt.date | None]:
    """The version that a request would withdraw or end, and its new last day if it is to end."""
    last_day = proposal.payload["last_day"]
    return ScheduleVersion.objects.get(pk=proposal.payload["version"]), last_day and dt.date.fromisoformat(last_day)


def check_closing(stored: ScheduleVersion, last_day: dt.date | None) -> None:
    """Refuses a withdrawal or an early end that the version's state or dates do not allow."""
    values = stored.version.values
    if stored.withdrawn:
        raise Conflict("It has already been withdrawn.")
    if last_day:
        first = max(today(), versions.start_of(stored))
        if not isinstance(values, Span) or not first <= last_day < values.until:
            raise Conflict(f"Its new last day must be {first} or later, and before its present one.")
    elif versions.start_of(stored) <= today():
        instead = "It can only be ended early." if isinstance(values, Span) else "Propose a new version instead."
        raise Conflict(f"It is already in force, so it cannot be withdrawn. {instead}")
    elif (base := base_of(stored.division, type(values))) and base != stored:
        raise Conflict(f"The version from {base.effective} builds on this one. Withdraw that first.")
    elif stored.notice:
        _check_notice_of_withdrawal(stored)


def _check_notice_of_withdrawal(stored: ScheduleVersion) -> None:
    """Refuses a withdrawal that gives less notice than the change needed, since members have planned for it."""
    version = stored.version
    old = None
    if not isinstance(version.values, Declaration):
        old = versions.line_of(stored.division, stored.schedule)[-2].version.values
    days = _days_of_notice(old, version)
    if version.start < earliest(type(version.values), days, today(), calendars()[stored.division]):
        raise Conflict(
            f"Members must have {counted(days, 'Business Day')} of notice of its withdrawal, "
            f"and it takes effect on {version.start}. Propose a later version instead."
        )


def apply_closing(by: User, proposal: Proposal) -> None:
    """Withdraws or ends a version as approved, publishes its notice, and signals which runs are affected."""
    stored, last_day = closing_of(proposal)
    stored.withdrawn = not last_day
    stored.ended_on = last_day
    stored.closing_notice = notices.publish(by, proposal)
    stored.save(update_fields=["withdrawn", "ended_on", "closing_notice"])
    action = "schedule.ended" if last_day else "schedule.withdrawn"
    record(by, action, stored, proposal.rationale, after={"last_day": last_day})
    since = last_day + dt.timedelta(days=1) if last_day else versions.start_of(stored)
    signal_change(by, proposal, stored.division, since, by_due_day=stored.definition is Waiver)
