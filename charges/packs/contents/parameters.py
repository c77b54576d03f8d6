"""The parameters of a pack: what was in force when it began, each change, and the requests behind them."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Q

from charges.packs.contents.requests import HOLDS, approvers_of, page_of, write_request
from charges.packs.contents.section import Scope, Section
from charges.packs.output.archive import Archive
from charges.packs.output.offline import Within
from margin_admin.errors import listed
from margin_admin.governance.kinds import kind_of
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import Table
from margin_admin.tables.write import Sheet
from members.terms import DIVISIONS
from parameters import adoption, changes, notices
from parameters.blocks import source_of
from parameters.calendars.closures import CALENDAR_CHANGE
from parameters.models import Review, ScheduleVersion
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration
from parameters.schedules.display import entries
from parameters.schedules.rules.declarations import Waiver
from parameters.schedules.timeline import Timeline
from parameters.versions import changes_made_by, timeline

_KINDS = (changes.NEW_VERSION, adoption.ADOPTION, changes.CLOSING, CALENDAR_CHANGE, notices.FREE_STANDING)
_CHANGE = ["Effective", "Division", "Schedule", "Parameter", "Old", "New", "Origin", "Stored", "Approved by", "Notice"]
_SINCE = ["Withdrawn", "Ended early on", "Page in this pack"]


def write(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds the values, the changes, the reviews, and each request with its notices and studies."""
    versions = timeline()
    changed = _changed(scope)
    section.add_csv(
        archive,
        "parameter-changes.csv",
        Sheet("", [*_CHANGE, *_SINCE], (row for stored in changed for row in _changes(stored, versions))),
        holds="Each value that a version or a declaration changed from the day before, with its approvers and notice.",
        chosen="It took effect, or was stored, in the span; or it is a declaration that lasted into the span. "
        "Waivers are under Waivers.",
    )
    section.add_csv(
        archive,
        "parameters-at-start.csv",
        Sheet("", ["Division", "Schedule", "Since", "Parameter", "Value", "Source"], _in_force(scope, versions)),
        holds="Every value of every schedule, with its source.",
        chosen="It was in force on the span's first day.",
    )
    section.add_csv(
        archive,
        "parameter-reviews.csv",
        Sheet("", ["Day", "Division", "Schedule", "Reviewer", "Finding"], _reviews(scope)),
        holds="The periodic reviews of schedules.",
        chosen="It was recorded in the span.",
    )
    approved = Q(kind__in=_KINDS, status=Proposal.Status.APPROVED, closed_at__range=scope.times)
    behind_them = Q(pk__in={stored.proposal_id for stored in changed if stored.proposal_id})
    proposals = list(Proposal.objects.filter(approved | behind_them).order_by("id"))
    _summarise(section, changed)
    rows = [_row(archive, proposal) for proposal in proposals]
    columns = ["Request", "Kind", "Asked by", "Approved by", "Approved", "Files"]
    note = f"And any withdrawal, early end, calendar change or notice that was approved in the span. {HOLDS}"
    section.blocks.append(Table("The requests for those changes", columns, rows, "None in these dates.", note))


def _changed(scope: Scope) -> list[ScheduleVersion]:
    dated = ScheduleVersion.objects.exclude(effective=None).exclude(schedule=Waiver.key)
    found = []
    for stored in dated.select_related("proposal", "notice").order_by("effective", "id"):
        version = stored.version
        last_day = version.values.last_day() if isinstance(version.values, Declaration) else version.start
        meets_the_span = version.start <= scope.last and last_day >= scope.first
        if meets_the_span or scope.since <= stored.created_at <= scope.until:
            found.append(stored)
    return found


def _changes(stored: ScheduleVersion, versions: Timeline) -> Iterator[list[Any]]:
    proposal = stored.proposal
    approvers = ", ".join(approvers_of(proposal)) if proposal else None
    how = [stored.get_origin_display(), stored.created_at, approvers, stored.notice and stored.notice.reference]
    since = [stored.withdrawn, stored.ended_on, proposal and page_of(proposal.pk)]
    for change in changes_made_by(stored.version, versions) or [("No value changed", "", "")]:
        yield [stored.effective, stored.division, stored.definition.title, *change, *how, *since]


def _in_force(scope: Scope, versions: Timeline) -> Iterator[list[Any]]:
    for division in DIVISIONS:
        for version in versions.on(division, scope.first).versions:
            values = version.values
            if not isinstance(values, Declaration):
                about = [division, values.title, version.effective or "The start"]
                yield from (
                    [*about, each.label, each.text, source_of(each, division, values)] for each in entries(values)
                )


def _reviews(scope: Scope) -> Iterator[list[Any]]:
    for review in Review.objects.filter(day__range=scope.days).select_related("reviewer").order_by("id"):
        title = schedules_of(review.division)[review.schedule].title
        yield [review.day, review.division, title, str(review.reviewer), review.finding]


def _summarise(section: Section, changed: list[ScheduleVersion]) -> None:
    declared = sum(issubclass(stored.definition, Declaration) for stored in changed)
    section.count("New versions of a schedule", len(changed) - declared)
    section.count("Declarations and entered charges", declared, "Such as a volatile market or a special charge")
    asked = {
        stored.proposal for stored in changed if stored.proposal and not issubclass(stored.definition, Declaration)
    }
    unstudied = sorted(proposal.pk for proposal in asked if not _was_studied(proposal))
    remark = f"By number: {listed(unstudied)}"
    section.count("Parameter requests with no study of the values approved", len(unstudied), remark, is_doubtful=True)
    imported = sum(not stored.proposal_id for stored in changed)
    remark = "Imported before the first run, which needs no approval"
    section.count("Versions and declarations with no approval", imported, remark, is_doubtful=True)


def _was_studied(proposal: Proposal) -> bool:
    return any(finding.studied == proposal.payload.get("values") for finding in proposal.findings.all())


def _row(archive: Archive, proposal: Proposal) -> list[Any]:
    kind = kind_of(proposal)
    attached = write_request(archive, proposal, kind.describe)
    request = Within(f"{proposal.pk}: {proposal.title}", page_of(proposal.pk))
    return [request, kind.label, proposal.asked_by, approvers_of(proposal), proposal.closed_at, attached]
