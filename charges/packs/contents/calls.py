"""What was not called, and what was paid late."""

import datetime as dt

from django.db.models import Max, Q

from charges.calls.lateness.blocks import late_calls_table, members_table
from charges.calls.lateness.record import Timeliness
from charges.calls.lateness.report import MemberRecord, by_member
from charges.calls.models import Call, Uncalled
from charges.packs.contents.section import Scope, Section, exported, in_batches
from charges.packs.output.archive import Archive
from margin_admin.pages.blocks import span_words
from margin_admin.pages.links import url_of
from margin_admin.units import Unit, show
from margin_admin.words import counted

_LONG_AGO = dt.date(1899, 1, 1)


def write_uncalled(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds the register's exposures that were not called in full."""
    entries = Uncalled.objects.filter(run__date__range=scope.days)
    count = section.add_csv(
        archive,
        "exposures-not-called.csv",
        exported(Uncalled, in_batches(entries.select_related("account").prefetch_related("run"))),
        holds="Each exposure that met the first two Parameter Breaks and was not called in full, and why not.",
        chosen="Its check is dated in the span. One that lasted has a row for each check, even a check since replaced.",
    )
    largest = show(entries.aggregate(most=Max("exposure"))["most"], Unit.DOLLARS)
    remark = f"One for each check and portfolio. The largest exposure was {largest}"
    section.count("Exposures not called in full", count, remark, is_doubtful=True)


def write_lateness(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds the report on lateness, and the late calls that were still owed when the span began."""
    records = by_member(Call.objects.all(), scope.first, scope.last)
    raised = "The call was raised in the span, and sent. It is judged by when it was paid, even if that was later."
    section.add_csv(
        archive,
        "late-calls.csv",
        late_calls_table(records, url_of).sheet(),
        holds="Each late call, with its deadline, when the money came and how late that was.",
        chosen=raised,
    )
    section.add_csv(
        archive,
        "lateness-by-member.csv",
        members_table(records).sheet(),
        holds="How many of each member's calls were on time, and how many late.",
        chosen=raised,
    )
    still_owed = Call.objects.filter(Q(closed_at=None) | Q(closed_at__gte=scope.since)).exclude(paid_at__lt=scope.since)
    earlier = by_member(still_owed, _LONG_AGO, scope.first - dt.timedelta(days=1))
    section.add_csv(
        archive,
        "late-calls-raised-earlier.csv",
        late_calls_table(earlier, url_of).sheet(),
        holds="More late calls, such as one of the evening before that fell due on the span's first morning.",
        chosen="The call was raised before the span, and was still owed when the span began.",
    )
    section.count("Calls sent", sum(record.calls for record in records))
    _summarise(section, [*records, *earlier])


def _summarise(section: Section, records: list[MemberRecord]) -> None:
    late = [record for record in records if record.late]
    members = counted(len({record.member for record in late}), "member")
    longest = span_words(max((record.longest_minutes or 0 for record in late), default=0))
    remark = f"Of {members}. The longest delay was {longest}"
    section.count("Late calls", sum(record.late for record in late), remark, is_doubtful=True)
    section.count("Late calls still unpaid", sum(each.counts[Timeliness.UNPAID] for each in late), is_doubtful=True)
    if unknown := sum(record.counts[Timeliness.UNKNOWN] for record in records):
        remark = "An earlier release heard of the money after the deadline, and did not keep when it came"
        section.count("Calls that may have been late", unknown, remark, is_doubtful=True)
