"""What a member is told about its calls: one letter for all that is new. Never the staff's reasons.

A letter is worded again just before it is sent, so that a late one has the amounts and deadlines of that moment.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

from django.conf import settings
from django.db.models import Exists, OuterRef, QuerySet
from django.urls import reverse

from charges.calls.ledger.provisional_calls import floors_under
from charges.calls.lifecycle.deadlines import Deadlines
from charges.calls.models import Call, LetterLine
from charges.calls.queries import total_owed
from charges.runs.provisional.floor import Floor
from margin_admin.clock import now
from margin_admin.jobs.mail import outbox
from margin_admin.jobs.models import Email, Job
from margin_admin.storage import bulk
from margin_admin.units import Unit, show
from members.models import Account, Member

DISPUTE_ANSWERED = "Your dispute has been answered. The answer is on the call's page."
PAID_BEFORE_SENDING = "Money that had already reached your account has paid this new call, so you need do nothing."


def tell(calls: Sequence[Call], news: str = "") -> None:
    """Queues a letter to each member about these calls, or adds them to one that has not left yet.

    `news` says what has changed. Without it, the letter announces the calls themselves.
    """
    if not calls:
        return
    accounts = Account.objects.select_related("member").in_bulk({call.account_id for call in calls})
    by_letter = defaultdict[tuple[Member, str], list[Call]](list)
    for call in calls:
        by_letter[accounts[call.account_id].member, call.division].append(call)
    waiting = _unsent_letters()
    deadlines = Deadlines()
    floors = floors_under(calls)
    emails = {}
    for (member, division), own in by_letter.items():
        if (member.code, division) not in waiting:
            due = _deadlines_of(own, deadlines)
            subject, body = _subject_and_body(member, [(call, news) for call in own], due, floors)
            about = outbox.about(own[0] if len(own) == 1 else own[0].run)
            emails[member.code, division] = outbox.new_email(
                [member.email], subject, body, member=member.code, about=about
            )
    outbox.post(list(emails.values()))
    keys = {letter: email.pk for letter, email in emails.items()} | waiting
    bulk.insert(
        [
            LetterLine(email_id=keys[member.code, division], call=call, news=news)
            for (member, division), own in by_letter.items()
            for call in own
        ]
    )


def _unsent_letters() -> dict[tuple[str, str], int]:
    """Returns the id of each queued letter that is not being sent, by member and division."""
    being_sent = Job.objects.filter(kind=outbox.EMAIL, subject=OuterRef("email"), status=Job.Status.RUNNING)
    lines = LetterLine.objects.filter(~Exists(being_sent), email__status=Email.Status.QUEUED)
    found = lines.values_list("email__member", "call__division", "email").order_by().distinct()
    return {(member, division): email for member, division, email in found}


def reword(email: Email) -> None:
    """Writes a queued letter again, with the amounts and deadlines of this moment."""
    stored = list(email.lines.select_related("call"))
    calls = [line.call for line in stored]
    due = _deadlines_of(calls, Deadlines())
    lines = [(line.call, line.news) for line in stored]
    email.subject, email.body = _subject_and_body(Member.objects.get(pk=email.member), lines, due, floors_under(calls))
    email.save(update_fields=["subject", "body"])
    for line in stored:
        line.due_at = due.get(line.call)
    bulk.update_records(stored, ["due_at"])


def _subject_and_body(
    member: Member, lines: list[tuple[Call, str]], due: dict[Call, dt.datetime], floors: dict[Call, Floor]
) -> tuple[str, str]:
    new = {call for call, news in lines if news in ("", PAID_BEFORE_SENDING)}
    latest = dict(lines)
    owing = [call for call in latest if call.owed]
    total = show(total_owed(owing), Unit.DOLLARS)
    first = next(iter(latest))

    subject = f"{first.division} margin call {first.pk}" if len(latest) == 1 else f"{first.division} margin calls"
    if all(news == DISPUTE_ANSWERED for _, news in lines):
        subject += ", dispute answered"
    elif all(news == PAID_BEFORE_SENDING for news in latest.values()):
        subject += ", already paid"
    elif not new:
        subject += " changed"
    subject += f": {total} due {show(min(due.values()))}" if owing else ": nothing is due"

    lead = f"{settings.CLEARING_HOUSE_NAME} calls {total} of margin from {member.name}."
    if not owing:
        lead = f"{member.name} owes {settings.CLEARING_HOUSE_NAME} nothing on the calls below."
    paragraphs = [lead]
    for call, news in latest.items():
        is_all_new = call in new and call.owed  # what has changed before the member first hears of it is no news
        paragraphs.append(_paragraph(call, "" if is_all_new else news, due.get(call), floors.get(call)))
    if owing:
        paragraphs.append(f"How to pay: {settings.PAYMENT_INSTRUCTIONS}\nQuote each call's reference with its payment.")
    paragraphs.append(f"Contact: {settings.CONTACT}")
    return subject, "\n\n".join(paragraphs)


def _deadlines_of(calls: list[Call], deadlines: Deadlines) -> dict[Call, dt.datetime]:
    """Returns the deadline of each call that is owed, if its letter were to leave now."""
    moment = now()
    due = {}
    for call in calls:
        if call.owed:
            assert call.due_at
            due[call] = deadlines.restarted(call, moment) if call.awaits_telling else call.due_at
    return due


def _paragraph(call: Call, news: str, deadline: dt.datetime | None, floor: Floor | None) -> str:
    lines = [f"Call {call.pk}. {news}".strip(), f"Account: {call.portfolio}", f"For: {call.label}, {call.as_of.label}"]
    if call.paid or not deadline:
        lines.append(f"Called: {show(call.called, Unit.DOLLARS)}")
    if call.paid:
        lines.append(f"Paid: {show(call.paid, Unit.DOLLARS)}")
    if deadline:
        lines += [f"Amount due: {show(call.owed, Unit.DOLLARS)}", f"Deadline: {show(deadline)}"]
        lines.append(f"Reference to quote: {call.reference}")
    if deadline and call.required_form:
        lines.append(f"To be met: {call.required_form}, because of the minimum that must be held in that form")
    if deadline and call.excess:
        lines.append(
            f"A correction shows {show(call.excess, Unit.DOLLARS)} of it to be too high. That awaits approval."
        )
    if floor:
        lines.append(floor.words)
    lines.append(outbox.link(reverse("portal:call", args=[call.pk])))
    return "\n".join(lines)


def of_call(call: Call) -> QuerySet[Email]:
    """Returns the letters that mention the call."""
    in_a_line = LetterLine.objects.filter(call=call).values("email")
    return Email.objects.filter(pk__in=in_a_line) | Email.objects.filter(about=outbox.about(call))
