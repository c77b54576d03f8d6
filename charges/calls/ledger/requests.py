"""The requests that can be made about cash: payments, returns of excess, and the undoing of each."""

from decimal import Decimal

from charges.calls.ledger import payments, returns
from charges.calls.models import ExcessReturn, RecordedPayment
from charges.calls.pages.call import call_facts
from charges.calls.pages.ledger import payment_facts, standing_blocks
from charges.calls.pages.member_context import member_blocks
from charges.calls.pending import PAYMENT
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block


class PaymentReport(Kind):
    key = PAYMENT
    label = "Payment"

    def basis(self, proposal: Proposal) -> str:
        return proposal.basis  # a balance that comes meanwhile is matched with it, so nothing makes it stale

    def check(self, proposal: Proposal) -> None:
        payments.check(payments.requested_in(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        payments.store(by, payments.requested_in(proposal))

    def describe(self, proposal: Proposal) -> list[Block]:
        payment = payments.requested_in(proposal)
        of_the_call = [call_facts(payment.call)] if payment.call else []
        return [payment_facts(payment), *of_the_call, *standing_blocks(payment.account_id)]


class PaymentReversal(Kind):
    key = payments.REVERSAL
    label = "Reversal of a payment"

    def check(self, proposal: Proposal) -> None:
        payments.check_reversal(_payment(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        payments.reverse(by, _payment(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        payment = _payment(proposal)
        return [payment_facts(payment), *standing_blocks(payment.account_id)]


def _payment(proposal: Proposal) -> RecordedPayment:
    return RecordedPayment.objects.get(pk=proposal.payload["payment"])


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
