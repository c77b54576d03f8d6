"""What a member is told about a call. Never the staff's reasons."""

from collections.abc import Sequence

from django.conf import settings
from django.urls import reverse

from charges.calls.models import Call
from margin_admin.jobs import mail
from margin_admin.units import Unit, show
from members.models import Account


def tell(calls: Sequence[Call], news: str = "") -> None:
    """With no news, the call itself."""
    accounts = Account.objects.select_related("member").in_bulk({call.account_id for call in calls})
    portal, letters = mail.link(reverse("portal:home")), []
    for call in calls:
        member, owed = accounts[call.account_id].member, show(call.owed, Unit.DOLLARS)
        due = f"{owed} due {show(call.due_at)}" if call.owed else "nothing is due"
        subject = f"{call.division} margin call {call.pk}{' changed' if news else ''}: {due}"
        facts = {"Account": call.portfolio, "For": f"{call.label}, {call.as_of.label}"} | (
            {"Amount due": owed, "Deadline": show(call.due_at)} if call.owed else {}
        )
        lead = news or f"{settings.CLEARING_HOUSE_NAME} calls {owed} of margin from {member.name}."
        body = "\n\n".join(
            [lead, "\n".join(f"{label}: {value}" for label, value in facts.items()), f"The workings are at {portal}"]
        )
        letters.append(mail.letter([member.email], subject, body, member=member.code, about=mail.about(call)))
    mail.post(letters)
