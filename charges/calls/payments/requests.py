"""The requests to record a payment and to reverse one."""

from charges.calls.pages.call import call_facts
from charges.calls.pages.ledger import standing_blocks
from charges.calls.pages.payment import payment_facts, repeat_note, reversal_note
from charges.calls.payments import recording, reversals
from charges.calls.pending import PAYMENT
from margin_admin.errors import Conflict
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import WARN, Block, Note


class PaymentReport(Kind):
    key = PAYMENT
    label = "Payment"

    def basis(self, proposal: Proposal) -> str:
        return proposal.basis  # a balance that comes meanwhile is matched with it, so nothing makes it stale

    def check(self, proposal: Proposal) -> None:
        recording.check(recording.requested_in(proposal), is_by_a_person=True)

    def apply(self, proposal: Proposal, by: User) -> None:
        recording.store(by, recording.requested_in(proposal), is_by_a_person=True)

    def describe(self, proposal: Proposal) -> list[Block]:
        payment = recording.requested_in(proposal)
        blocks: list[Block] = []
        if proposal.status == Proposal.Status.PENDING:
            try:
                if repeated := recording.repeated_by(payment):
                    blocks.append(repeat_note(repeated))
            except Conflict as conflict:
                blocks.append(Note([str(conflict)], WARN))
        blocks.append(payment_facts(payment))
        if payment.call:
            blocks.append(call_facts(payment.call))
        return [*blocks, *standing_blocks(payment.account_id)]


class PaymentReversal(Kind):
    key = reversals.REVERSAL
    label = "Reversal of a payment"

    def check(self, proposal: Proposal) -> None:
        payment, _ = reversals.requested_in(proposal)
        reversals.check_reversal(payment)

    def apply(self, proposal: Proposal, by: User) -> None:
        payment, was_a_mistake = reversals.requested_in(proposal)
        reversals.reverse(by, payment, proposal.rationale, was_a_mistake)

    def describe(self, proposal: Proposal) -> list[Block]:
        payment, was_a_mistake = reversals.requested_in(proposal)
        return [reversal_note(was_a_mistake), payment_facts(payment), *standing_blocks(payment.account_id)]
