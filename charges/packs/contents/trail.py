"""The span's stretch of the audit trail."""

from django.db.models import Max, Min

from charges.packs.contents.section import Scope, Section, exported, in_batches
from charges.packs.output.archive import Archive
from margin_admin.governance.downloads import DOWNLOADED
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.pages.blocks import Note

_CAPPED = "The trail keeps only the first few in each hour, for each user"
_TO_RECOMPUTE = (
    "To recompute the chain, first remove the apostrophe that a CSV file has before text beginning with =, +, - or @. "
    "Each event's hash is then the SHA-256 of a compact ASCII JSON list of: the previous hash, and the columns Event "
    "(as a number), utc, Who, action, subject_type, subject_id, Record, Why, before and after."
)


def write(archive: Archive, scope: Scope, section: Section) -> None:
    """Adds the span's events, with no gap, so that their hashes can be recomputed."""
    within = AuditEvent.objects.filter(at__range=scope.times, sequence__lte=scope.head.sequence)
    ends = within.aggregate(first=Min("sequence", default=1), last=Max("sequence", default=0))
    events = AuditEvent.objects.filter(sequence__range=(ends["first"], ends["last"]))
    count = section.add_csv(
        archive,
        "audit-trail.csv",
        exported(AuditEvent, in_batches(events)),
        holds="Every change, sign-in and download: who, what, when, why, before and after, and its hash.",
        chosen="Every event from the first in the span to the last.",
    )
    section.count("Audit events", count, f"Numbers {ends['first']:,} to {ends['last']:,}")
    section.count("Downloads", events.filter(action=DOWNLOADED).count())
    section.count("Failed sign-ins", events.filter(action__startswith="sign_in.").count(), _CAPPED, is_doubtful=True)
    if count:
        previous = AuditEvent.objects.filter(sequence__lt=ends["first"]).first() or AuditHead()
        section.blocks.append(Note([_TO_RECOMPUTE, f"The hash before event {ends['first']} is {previous.hash}."]))
