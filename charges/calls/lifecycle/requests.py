"""The request for a call by the staff: how it is checked, applied and shown."""

from charges.calls.lifecycle import staff_calls
from charges.calls.pages.corrections import exposure_blocks
from charges.calls.pages.member_context import member_blocks
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block
from members.models import Account


class StaffCall(Kind):
    key = staff_calls.STAFF_CALL
    label = "Call by the staff"

    def check(self, proposal: Proposal) -> None:
        staff_calls.check(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        staff_calls.issue(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        payload = proposal.payload
        now: list[Block] = []
        if proposal.status == Proposal.Status.PENDING:
            now = exposure_blocks(Account.objects.get(pk=payload["account"]), payload["participant"])
        return [*now, *member_blocks(payload["account"])]
