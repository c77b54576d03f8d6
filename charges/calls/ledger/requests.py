"""The requests that can be made about returns of excess."""

from decimal import Decimal

from charges.calls.ledger import returns
from charges.calls.models import ExcessReturn
from charges.calls.pages.ledger import standing_blocks
from charges.calls.pages.member_context import member_blocks
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block


class ReturnRequest(Kind):
    key = returns.RETURN
    label = "Return of excess"

    def check(self, proposal: Proposal) -> None:
        returns.check(proposal.payload["account"], Decimal(proposal.payload["amount"]))

    def apply(self, proposal: Proposal, by: User) -> None:
        returns.approve(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        return member_blocks(proposal.payload["account"])


class ReturnCancellation(Kind):
    key = returns.CANCELLATION
    label = "Cancellation of a return"

    def check(self, proposal: Proposal) -> None:
        returns.check_cancellation(_approved_return(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        returns.cancel(by, _approved_return(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        return standing_blocks(_approved_return(proposal).account_id)


def _approved_return(proposal: Proposal) -> ExcessReturn:
    return ExcessReturn.objects.get(pk=proposal.payload["return"])
