"""The request to confirm a suspect that may lower margin."""

from charges.calls.relief import lowering
from charges.desk.pages.suspect import effect_tables, suspect_summary
from charges.desk.suspects import settling
from charges.runs.models import Suspect
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block


class SuspectConfirmation(Kind):
    key = settling.CONFIRMATION
    label = "Confirmation of suspect data"

    def check(self, proposal: Proposal) -> None:
        settling.check(_suspect(proposal))

    def needs_senior(self, proposal: Proposal) -> bool:
        return lowering.is_large(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        settling.settle(by, _suspect(proposal), proposal.rationale, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        return [*suspect_summary(_suspect(proposal)), *effect_tables(_suspect(proposal))]


def _suspect(proposal: Proposal) -> Suspect:
    return Suspect.objects.get(pk=proposal.payload["suspect"])
