"""Accepting a break that nothing else can clear, such as the house's own money in the account."""

from decimal import Decimal

from charges.bank.models import ACCEPTANCE, AcceptedBreak
from charges.bank.reconciliation.breaks import ACCEPTABLE, Break
from charges.bank.reconciliation.days import reconcile_from
from charges.bank.reconciliation.overview import Overview
from charges.bank.reconciliation.wording import what_is_wrong
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block, Facts, Link, Note
from margin_admin.pages.links import staff_url
from margin_admin.units import Unit, show

EFFECT = (
    "The break closes, and its amount stays on a line of its own in the reconciliation. No ledger changes. If the bank "
    "holds less than the members' cash, that alert stays."
)
ALREADY_ASKED = "A request to accept this break already awaits approval."


def open_break(key: str) -> Break:
    """The break of that key on the latest day. Refuses one that has cleared or changed, or cannot be accepted."""
    day = Overview.latest().day
    for each in day.of(*ACCEPTABLE) if day else ():
        if each.key == key:
            return each
    raise Conflict("That break has cleared, or its amount has changed. Look at the reconciliation again.")


def pending_by_key() -> dict[str, Proposal]:
    """The requests to accept a break that await approval, by the break's key."""
    pending = Proposal.objects.filter(kind=ACCEPTANCE, status=Proposal.Status.PENDING)
    return {each.payload["key"]: each for each in pending}


@locked()
def request_acceptance(by: User, key: str, reason: str) -> Proposal:
    """Asks a second person to agree that this break needs nothing more."""
    found = open_break(key)
    if key in pending_by_key():
        raise Conflict(ALREADY_ASKED)
    payload = {"key": key, "words": what_is_wrong(found), "amount": str(found.amount), "since": str(found.since)}
    return approvals.propose(by, ACCEPTANCE, f"Accept a break of {show(found.amount, Unit.DOLLARS)}", reason, payload)


class BreakAcceptance(Kind):
    key = ACCEPTANCE
    label = "Acceptance of a break"

    def check(self, proposal: Proposal) -> None:
        open_break(proposal.payload["key"])

    def needs_senior(self, proposal: Proposal) -> bool:
        return Decimal(proposal.payload["amount"]) < 0  # money that the bank does not have

    def apply(self, proposal: Proposal, by: User) -> None:
        latest = Overview.latest().row
        assert latest  # `check` has found the break on it
        accepted = AcceptedBreak.objects.create(day=latest.day, key=proposal.payload["key"], proposal=proposal)
        record(by, "bank.break_accepted", accepted, proposal.rationale, after=proposal.payload)
        reconcile_from(by, latest.day)

    def describe(self, proposal: Proposal) -> list[Block]:
        payload = proposal.payload
        rows = [
            ("Break", Link(payload["words"], staff_url("reconciliation"))),
            ("At the bank, less the members' cash", Decimal(payload["amount"])),
            ("Since", payload["since"]),
        ]
        return [Facts("The break", rows), Note([EFFECT])]
