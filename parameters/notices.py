"""Important Notices: drafting one from a change, and publishing it."""

import datetime as dt
from typing import Any

from django.conf import settings
from django.db.models import Max

from margin_admin.clock import NEW_YORK, in_new_york, now, today
from margin_admin.errors import Conflict, listed
from margin_admin.governance import alerts, approvals, restores
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.jobs.mail import outbox
from margin_admin.pages.blocks import Block, Facts, Link, Table, Text
from margin_admin.storage import files
from members.models import Member
from parameters.models import Notice
from parameters.schedules.base import Schedule
from parameters.schedules.display import differences, entries
from parameters.schedules.rules.declarations import VolatileMarket
from parameters.schedules.rules.intraday import IntradayMtm
from parameters.schedules.timeline import Version
from parameters.versions import timeline

FREE_STANDING = "notice"
Category = Notice.Category


def wording(
    division: str, category: str, subject: str, body: str, effective: dt.date | None, **more: Any
) -> dict[str, Any]:
    """A notice before it is published, as a request holds it."""
    notice: dict[str, Any] = {"division": division, "category": category, "subject": subject, "body": body}
    notice |= {"effective": effective and effective.isoformat(), "addressees": f"All {division} members", "changes": []}
    return notice | more


def for_change(old: Schedule | None, new: Version) -> dict[str, Any] | None:
    """The wording of the notice that announces a new version, or None if nothing that is published changes."""
    if not (changes := differences(old, new.values, published_only=True)):
        return None
    division, values = new.division, new.values
    if not isinstance(values, VolatileMarket):
        body = f"From {new.effective}, the {division} schedule **{values.title}** changes as the table shows."
        subject = f"Change to the schedule: {values.title}"
        return wording(division, Category.PARAMETERS, subject, body, new.effective, changes=changes)
    whom = "some accounts" if values.accounts or values.participant else "all accounts"
    body = (
        f"A volatile market is declared at {division} from {new.effective} to {values.until}, for {whom}. "
        "On those days the values below replace the usual ones for the Intraday Mark-to-Market Charge, wherever they "
        "are stricter."
    )
    usual = _usual_values(division, new.start)
    changes = [(label, usual.get(label, was), now) for label, was, now in changes if (was, now) != ("—", "No")]
    return wording(division, Category.VOLATILE_MARKET, "Volatile market declared", body, new.effective, changes=changes)


def _usual_values(division: str, day: dt.date) -> dict[str, str]:
    """The thresholds that a volatile market replaces, as text, by label."""
    usual = timeline(division=division, schedule=IntradayMtm.key).on(division, day)[IntradayMtm]
    texts = {entry.label: entry.text for entry in entries(usual, published_only=True)}
    return texts | {VolatileMarket.about("ignore_coverage").label: "No"}


def propose(by: User, notice: dict[str, Any], rationale: str) -> Proposal:
    """Drafts a request to publish a notice that goes with no change to a schedule."""
    return approvals.draft(by, FREE_STANDING, _title(notice), rationale, {"notice": notice})


@locked()
def reword(by: User, proposal: Proposal, words: dict[str, str]) -> None:
    """Changes the subject, addressees or body of the notice in one's own draft. A blank one stays as it was."""
    proposal.refresh_from_db()
    if not proposal.payload["notice"]:
        raise Conflict("This draft no longer changes anything that is published, so it has no notice.")
    edited = proposal.payload["notice"] | {name: text for name, text in words.items() if text} | {"edited": True}
    title = _title(edited) if proposal.kind == FREE_STANDING else ""
    approvals.revise(by, proposal, proposal.rationale, proposal.payload | {"notice": edited}, title=title)


def _title(notice: dict[str, Any]) -> str:
    return f"Notice to {notice['division']}: {notice['subject']}"


def unpublished(draft: dict[str, Any]) -> Notice:
    """A draft's wording as a `Notice` that is neither numbered nor saved."""
    effective = draft["effective"] and dt.date.fromisoformat(draft["effective"])
    return Notice(**{name: value for name, value in draft.items() if name != "edited"} | {"effective": effective})


def blocks(notice: Notice) -> list[Block]:
    """A notice as blocks, the same for the approver, the page and the PDF."""
    facts: list[tuple[str, Any]] = [
        ("From", settings.CLEARING_HOUSE_NAME),
        ("Notice", notice.reference or "Numbered when published"),
        ("Date", notice.published_at.astimezone(NEW_YORK).date() if notice.reference else "The day of approval"),
        ("To", notice.addressees),
        ("Category", notice.get_category_display()),
        ("Subject", notice.subject),
        ("Effective", notice.effective),
    ]
    if notice.corrects:
        facts.append(("Corrects", Link(notice.corrects.reference, notice.corrects.get_absolute_url())))
    heading = "Important Notice" if notice.reference else "Draft notice"
    shown: list[Block] = [Facts(heading, facts), Text("", notice.body, markdown=True)]
    if notice.changes:
        shown.append(Table("Old and new values", ["Value", "Old", "New"], notice.changes))
    return [*shown, Text("Questions", f"Contact: {settings.CONTACT}")]


def publish(by: User, proposal: Proposal) -> Notice | None:
    """Numbers, stores and emails an approved request's notice, if it has one."""
    if not proposal.payload.get("notice"):
        return None
    return publish_wording(by, proposal, proposal.payload["notice"])


@locked()
def publish_wording(by: User, proposal: Proposal, draft: dict[str, Any]) -> Notice:
    """Numbers, stores and emails one notice of an approved request."""
    from margin_admin.pages.output.pdf import pdf_bytes

    notice = unpublished(draft)
    notice.proposal = proposal
    notice.published_at = now()
    notice.year = today().year
    # Under the write lock and in the approval's own transaction, so the numbers have no gaps.
    earlier = Notice.objects.filter(division=notice.division, year=notice.year)
    notice.number = max(earlier.aggregate(last=Max("number", default=0))["last"], _perhaps_lost(notice.year)) + 1
    notice.reference = f"{notice.division}-{notice.year}-{notice.number:03}"
    notice.pdf = files.put(pdf_bytes(settings.CLEARING_HOUSE_NAME, notice.subject, blocks(notice)))
    notice.save()
    record(by, "notice.published", notice, after=draft | {"pdf": notice.pdf})
    _email(notice)
    return notice


def _perhaps_lost(year: int) -> int:
    """The highest number that a notice lost in a restore could have had: ten for each second of the year until then."""
    if not (restore := restores.latest()):
        return 0
    return max((restore.at - in_new_york(dt.date(year, 1, 1), dt.time.min)) // dt.timedelta(seconds=0.1), 0)


def _email(notice: Notice) -> None:
    members = Member.objects.filter(accounts__division=notice.division).distinct()
    heading = f"To: {notice.addressees}\nSubject: {notice.subject}"
    if notice.effective:
        heading += f"\nEffective: {notice.effective}"
    lines = [
        f"{settings.CLEARING_HOUSE_NAME}: Important Notice {notice.reference}",
        heading,
        notice.body,
        "\n".join(f"{label}: was {old}, now {new}" for label, old, new in notice.changes),
        outbox.link(notice.get_absolute_url()),
        f"Contact: {settings.CONTACT}",
    ]
    body = "\n\n".join(filter(None, lines))
    particulars = {"attachments": {f"{notice.reference}.pdf": notice.pdf}, "about": outbox.about(notice)}
    subject = f"Important Notice {notice}"
    outbox.post([outbox.new_email([m.email], subject, body, member=m.code, **particulars) for m in members if m.email])
    if unreached := [member.code for member in members if not member.email]:
        message = f"Notice {notice.reference} was not emailed to members with no address: {listed(unreached)}."
        alerts.alert(f"notice {notice.reference}", alerts.Level.WARNING, message, notice.get_absolute_url())
