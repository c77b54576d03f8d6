"""The request for an endpoint. Its secret was shown to whoever asked, and is no part of it."""

from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import WARN, Block, Note, Table
from margin_admin.pages.links import link
from margin_admin.webhooks import endpoints, standing
from margin_admin.webhooks.models import Endpoint


class NewWebhook(Kind):
    key = endpoints.REQUEST
    label = "A webhook"
    moves_money = False
    asked_with = Power.ADMINISTER
    decided_with = Power.VOUCH

    def basis(self, proposal: Proposal) -> str:
        user = _endpoint(proposal).user
        return f"{user.role} {user.member}"

    def check(self, proposal: Proposal) -> None:
        standing.check(_endpoint(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        endpoints.activate(by, _endpoint(proposal), proposal.rationale)

    def dropped(self, proposal: Proposal) -> None:
        endpoints.discard(_endpoint(proposal))

    def describe(self, proposal: Proposal) -> list[Block]:
        endpoint = _endpoint(proposal)
        warning = "Approve only if you know whose system is at this URL, and that it may have these events."
        row = (link(endpoint), endpoint.url, endpoint.audience)
        return [Note([warning], WARN), Table("Where the events go", ["Webhook", "URL", "Gets the events of"], [row])]


def _endpoint(proposal: Proposal) -> Endpoint:
    return Endpoint.objects.select_related("user").get(pk=proposal.payload["endpoint"])
