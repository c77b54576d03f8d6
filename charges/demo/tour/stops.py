"""The tour's stops: a trouble each, and what each role does about it."""

from collections.abc import Callable
from dataclasses import dataclass

from django.urls import reverse

from charges.bank import assignments
from charges.bank.models import BankEntry
from charges.calls.lifecycle.disputes import ANSWERED, DISPUTED
from charges.calls.models import Call, Movement
from charges.demo.data import bank
from charges.demo.tour import troubles
from charges.engine.inputs import CHECK, CYCLE
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.store import book
from charges.runs.models import current
from charges.stress.models import standing_tests
from margin_admin.errors import Refusal
from margin_admin.governance.models import Alert, AuditEvent, Proposal
from margin_admin.governance.rehearsal.growth import standing_approvals
from margin_admin.governance.roles import Role, System
from margin_admin.pages.links import list_url, staff_url, url_of
from members.terms import GSD


@dataclass(frozen=True)
class Step:
    """One page of the tour: who acts on it, and what the strip tells them to do."""

    role: Role
    words: str
    url: str
    is_done: bool = True  # for a step that only looks
    is_declined: bool = False  # for an approval: the request was rejected or withdrawn, or has lapsed


@dataclass(frozen=True)
class Stop:
    """One part of the tour: the trouble that starts it, and the steps that deal with it."""

    title: str
    summary: str
    trouble: Callable[[System], None] | None
    steps: Callable[["Stop"], list[Step]]

    @property
    def sender(self) -> System:
        return System(f"demo tour: {self.title.lower()}")

    @property
    def has_happened(self) -> bool:
        return not self.trouble or Delivery.objects.filter(sender=str(self.sender)).exists()

    @property
    def delivery(self) -> Delivery:
        return Delivery.objects.get(sender=str(self.sender))


def _approval_step(since: Delivery, role: Role, words: str, is_done: bool) -> tuple[bool, Step]:
    """Whether that role has asked for something since, and the approver's step."""
    asked = Proposal.objects.filter(created_at__gte=since.received_at, proposer__role=role)
    pending = asked.filter(status=Proposal.Status.PENDING).first()
    url = url_of(pending) if pending else list_url("governance_proposal")
    if pending and pending.needs_senior:
        words += " It is large, so it also needs a senior approver."
        if any(not approval.senior for approval in standing_approvals(pending)):
            return True, Step(Role.SENIOR_APPROVER, words, url, is_done)
    return is_done or bool(pending), Step(Role.APPROVER, words, url, is_done, not (is_done or pending))


def _wrong_price_steps(stop: Stop) -> list[Step]:
    suspect = stop.delivery.suspects.earliest("id")
    right = round(suspect.findings[0]["value"] + troubles.SLIP, 6)
    is_settled = suspect.status != suspect.Status.OPEN
    words = "You see the correction and the calls that it would cancel. Approve it."
    is_asked, approval = _approval_step(stop.delivery, Role.ANALYST, words, is_settled)
    found = f"The feed's price of {troubles.MISPRICED} is {troubles.SLIP} points too low, and its calls are on hold."
    return [
        Step(Role.ANALYST, f"{found} Key in the right value, {right}.", url_of(suspect), is_asked),
        approval,
        Step(
            Role.ANALYST,
            "The check has run again, and the calls are gone. No member was told of them.",
            url_of(suspect),
        ),
    ]


def _late_file_steps(stop: Stop) -> list[Step]:
    as_of = StoredPart.objects.filter(delivery=stop.delivery)[0].first
    cycle = current(division=GSD, kind=CYCLE).get(as_of=as_of)
    account = troubles.LATE_ACCOUNT
    return [
        Step(
            Role.ANALYST,
            f"A large repo of {account} missed the last cycle's file, and has only now come. "
            "The cycle has run again by itself. See what changed; the earlier run stays on record.",
            url_of(cycle),
        ),
        Step(
            Role.ANALYST,
            "The account's ledger has the new requirement. Only a shortfall is called, and nothing is called twice.",
            staff_url("ledger", account=account),
        ),
    ]


def _crash_steps(stop: Stop) -> list[Step]:
    as_of = StoredPart.objects.filter(delivery=stop.delivery)[0].first
    # Only GSD's: the demo opens with a suspect price at NSCC, and the tour should not release its calls unseen.
    in_review = Call.objects.filter(division=GSD, run__kind=CHECK, as_of=as_of, status=Call.Status.REVIEW)
    return [
        Step(
            Role.ANALYST,
            f"Yields are up {troubles.CRASH_BPS} basis points and shares are down. "
            "This time the whole market has moved. See what caused the calls.",
            staff_url("index"),
        ),
        Step(
            Role.ANALYST,
            "The loss is real, so do not wait for the review to end. Select all of GSD's calls, and release them.",
            list_url("calls_call", state="review", division=GSD),
            not in_review.exists(),
        ),
    ]


def _wire_steps(stop: Stop) -> list[Step]:
    delivery = stop.delivery
    account = book.as_part(StoredPart.objects.filter(delivery=delivery)[0]).load()["account"][0]
    ledger = staff_url("ledger", account=account)
    is_withdrawn = delivery.status == Delivery.Status.WITHDRAWN
    words = "You see what the withdrawal would undo. Approve it."
    is_asked, approval = _approval_step(delivery, Role.ANALYST, words, is_withdrawn)
    return [
        Step(
            Role.ANALYST,
            f"Another member's wire has been posted to {account}, whose calls now look paid.",
            ledger,
        ),
        Step(Role.ANALYST, "This is the file with that balance. Ask to withdraw it.", url_of(delivery), is_asked),
        approval,
        Step(
            Role.ANALYST,
            "The calls are owed again, and the member is told. It has at least an hour to pay, unless it was overdue.",
            ledger,
        ),
    ]


def _dispute_steps(stop: Stop) -> list[Step]:
    sent = Call.objects.filter(account__member=troubles.MEMBER, notified_at__isnull=False)
    events = AuditEvent.objects.filter(action__in=[DISPUTED, ANSWERED])
    actions = dict(events.values_list("action", "subject_id"))
    call = sent.filter(pk=actions[DISPUTED]).first() if DISPUTED in actions else sent.order_by("-called").first()
    if not call:
        raise Refusal(
            "This part of the tour needs a call on the member. Play a few market moves, and release the calls."
        )
    in_the_portal = reverse("portal:call", args=[call.pk])
    return [
        Step(
            Role.MEMBER,
            "This is the member's portal. See how the call came about, and dispute it.",
            in_the_portal,
            DISPUTED in actions,
        ),
        Step(Role.ANALYST, "The call is still owed. Answer the dispute.", url_of(call), ANSWERED in actions),
        Step(Role.MEMBER, "Here is the desk's answer. The amount and the deadline have not changed.", in_the_portal),
    ]


def _return_steps(stop: Stop) -> list[Step]:
    account = troubles.PLEDGING_ACCOUNT
    is_approved = Movement.objects.filter(account=account).exists()
    words = "You see each test and limit as it would be after the return. Approve it."
    is_asked, approval = _approval_step(stop.delivery, Role.MEMBER, words, is_approved)
    return [
        Step(
            Role.MEMBER,
            f"Your cash has come in and paid the account's calls. Preview taking back {troubles.PLEDGED_PAR:,} of "
            f"{troubles.PLEDGED}, and ask for the return.",
            f"{reverse('portal:change_collateral')}?account={account}",
            is_asked,
        ),
        approval,
    ]


def _break_steps(stop: Stop) -> list[Step]:
    wire = BankEntry.objects.filter(counterparty=bank.UNNAMED_PAYER).earliest("id")
    is_assigned = wire.status != BankEntry.Status.WAITING
    pending = assignments.pending_for(wire)
    page = staff_url("reconciliation")
    return [
        Step(
            Role.ANALYST,
            "This sets the bank's last statement against the members' cash. One wire named no account, so it counts "
            "for nobody. Ask to assign it to the likely one.",
            page,
            is_assigned or bool(pending),
        ),
        Step(
            Role.APPROVER,
            "You see the wire as the bank reported it. Approve it.",
            url_of(pending) if pending else list_url("governance_proposal"),
            is_assigned,
            is_declined=not (is_assigned or pending),
        ),
        Step(
            Role.ANALYST,
            "The wire is now the account's. The close's balance left it out, so it is a break until one shows it.",
            page,
        ),
    ]


def _stress_steps(stop: Stop) -> list[Step]:
    test = standing_tests(run__division=GSD)[0]
    alert = Alert.objects.filter(key__startswith=f"stress {GSD} ").first()
    return [
        Step(
            Role.ANALYST,
            f"A new scenario, {troubles.SCENARIO}, would exhaust GSD's resources. "
            "Open the darkest cell of the heat map to see the positions that lose.",
            url_of(test),
        ),
        Step(
            Role.ANALYST,
            "This drill supposes that the family with the worst loss defaults. See who would pay.",
            staff_url("drill", test.pk),
        ),
        Step(
            Role.ANALYST,
            "Say what you found, and clear the alert.",
            url_of(alert) if alert else list_url("governance_alert"),
            not alert or bool(alert.cleared_at),
        ),
    ]


def _audit_steps(stop: Stop) -> list[Step]:
    return [
        Step(
            Role.VIEWER,
            "An auditor has the viewer's role. Each decision of the day is here, with who asked and who decided.",
            list_url("governance_proposal"),
        ),
        Step(
            Role.VIEWER,
            "Every change is in the audit trail, and each event's hash covers the one before.",
            list_url("governance_auditevent"),
        ),
    ]


STOPS = (
    Stop(
        "A wrong price",
        "Its calls are held, and a correction cancels them.",
        troubles.send_wrong_price,
        _wrong_price_steps,
    ),
    Stop(
        "A late file", "The cycle runs again, and calls only the increase.", troubles.send_late_file, _late_file_steps
    ),
    Stop("A real crash", "A whole division's calls are released at once.", troubles.send_crash, _crash_steps),
    Stop("A misposted wire", "Calls that looked paid are owed again.", troubles.send_misposted_wire, _wire_steps),
    Stop("A disputed call", "The member asks, and the desk answers.", None, _dispute_steps),
    Stop(
        "A return of collateral",
        "The member tries it first, and an approver decides.",
        troubles.send_ample_cash,
        _return_steps,
    ),
    Stop("A break with the bank", "A wire that named no account is assigned.", None, _break_steps),
    Stop("A stress alert", "From the alert to the default drill.", troubles.send_severe_scenario, _stress_steps),
    Stop("The audit", "What the day has left on record.", None, _audit_steps),
)
