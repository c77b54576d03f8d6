"""The requests to assign one of the bank's entries and to undo a match, and what their approvers see."""

from decimal import Decimal

from charges.bank import assignments
from charges.bank.loading import wire_of
from charges.bank.matching.reversals import takes_money_back
from charges.bank.models import ASSIGNMENT, BankEntry
from charges.bank.pages.entries import entry_blocks
from charges.calls.models import Call, Movement
from charges.calls.pages.ledger import standing_blocks
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import WARN, Block, Note
from margin_admin.units import Unit, show

Status = BankEntry.Status


class EntryAssignment(Kind):
    key = ASSIGNMENT
    label = "Assignment of a bank entry"

    def basis(self, proposal: Proposal) -> str:
        return assignments.state_of(assignments.entry_in(proposal))

    def check(self, proposal: Proposal) -> None:
        assignments.check_assignment(assignments.entry_in(proposal), proposal.payload)

    def apply(self, proposal: Proposal, by: User) -> None:
        assignments.decide(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        entry = assignments.entry_in(proposal)
        account = proposal.payload["account"]
        lines = [_what_is_asked(proposal, entry)]
        if account and entry.likely_account_id not in (None, account):
            lines.append(f"The entry itself points to {entry.likely_account_id}.")
        return _blocks(lines, entry, account)


class EntryUndoing(Kind):
    key = assignments.UNDOING
    label = "Undoing of a bank entry's match"

    def basis(self, proposal: Proposal) -> str:
        return assignments.state_of(assignments.entry_in(proposal))

    def check(self, proposal: Proposal) -> None:
        assignments.check_undoing(assignments.entry_in(proposal))

    def replaces(self, proposal: Proposal) -> list[str]:
        entry = assignments.entry_in(proposal)
        return [f"What {entry} was taken for. {entry.why}"]

    def apply(self, proposal: Proposal, by: User) -> None:
        assignments.decide(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        entry = assignments.entry_in(proposal)
        lines = ["The entry counts for no account, and waits until it is assigned."]
        if entry.original_id:
            lines.append(f"{entry.original} is no longer reversed, and so counts again.")
        return _blocks(lines, entry, entry.account_id)


def _blocks(lines: list[str], entry: BankEntry, account: str | None) -> list[Block]:
    blocks = [Note(lines, WARN, "What is asked"), *entry_blocks(entry)]
    return blocks + standing_blocks(account) if account else blocks


def _what_is_asked(proposal: Proposal, entry: BankEntry) -> str:
    asked = proposal.payload
    signed = Decimal(asked["amount"])
    amount = show(abs(signed), Unit.DOLLARS)
    if asked["status"] == Status.NOT_MEMBERS:
        return f"The {amount} counts as the house's own, and changes no account."
    if asked["status"] == Status.IGNORED:
        return f"The {amount} counts for nothing, not even in the bank's balance."
    if asked["movement"]:
        return f"The debit of {amount} pays {Movement.objects.get(pk=asked['movement'])} of {asked['account']}."
    if entry.is_a_known_recall or takes_money_back(wire_of(entry)):
        return f"The {amount} counts as a payment taken back from {asked['account']}. What it paid is owed again."
    if signed < 0:
        return f"The {amount} counts as paid out of {asked['account']}. Nobody approved this payout."
    if asked["call"]:
        return f"The {amount} counts as a payment of {Call.objects.get(pk=asked['call'])}."
    return f"The {amount} counts as a payment into {asked['account']}."
