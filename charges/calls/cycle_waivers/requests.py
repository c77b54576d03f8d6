"""The request to waive a share of a cycle's charge."""

from charges.calls.cycle_waivers import service
from charges.calls.cycle_waivers.blocks import charged_blocks, named_accounts, overlapping_blocks, terms_facts
from charges.calls.pending import CYCLE_WAIVER
from charges.calls.review.blocks import request_proof_blocks
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block
from margin_admin.pages.links import link
from parameters import notices


class CycleWaiverRequest(Kind):
    key = CYCLE_WAIVER
    label = "Waiver of a cycle's charge"

    def check(self, proposal: Proposal) -> None:
        service.check(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        service.grant(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        relief = proposal.reliefs.get()
        terms = relief.terms
        blocks: list[Block] = [
            terms_facts(terms, ("Reason", relief.get_reason_display()), ("In the register", link(relief))),
            *request_proof_blocks(proposal),
        ]
        if proposal.status == Proposal.Status.PENDING:
            blocks += overlapping_blocks(terms)
            blocks += charged_blocks(terms.division, terms.component, named_accounts(terms))
            if wording := proposal.payload["notice"]:
                blocks += notices.blocks(notices.unpublished(wording))
        return blocks
