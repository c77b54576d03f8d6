"""The requests that can be made about collateral."""

from urllib.parse import urlencode

from django.urls import reverse

from charges.calls.collateral import changes
from charges.calls.collateral.trial import Trial
from charges.calls.models import CollateralChange
from charges.calls.pages import collateral_account
from charges.calls.pages.ledger import standing_blocks
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Facts, Link, Note
from margin_admin.pages.links import staff_url


class CollateralChangeByStaff(Kind):
    key = changes.BY_THE_STAFF
    label = "Collateral, for a member"

    def check(self, proposal: Proposal) -> None:
        changes.check(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        changes.approve(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        account, legs = proposal.payload["account"], proposal.payload["legs"]
        rows = [
            ("Account", Link(account, staff_url("collateral", account=account))),
            ("Asked", changes.describe_legs(legs)),
        ]
        found: list[Block] = [Facts("The request", rows)]
        if proposal.status == Proposal.Status.PENDING:
            found += collateral_account.trial_blocks(Trial.of(account, legs))
        return [*found, Note(["The member sees this request, and the reason if you reject it."])]


class CollateralChangeByMember(CollateralChangeByStaff):
    key = changes.BY_A_MEMBER
    label = "Collateral"
    asked_with = Power.VIEW_OWN

    def outcome_for_its_proposer(self, proposal: Proposal) -> tuple[str, str]:
        address = f"{reverse('portal:collateral')}?{urlencode({'account': proposal.payload['account']})}"
        return collateral_account.rejection_reason(proposal), address


class CollateralCancellation(Kind):
    key = changes.CANCELLATION
    label = "Cancellation of a collateral change"

    def check(self, proposal: Proposal) -> None:
        changes.check_cancellation(_change(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        changes.cancel(by, _change(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        change = _change(proposal)
        return [
            Facts(str(change), [("Asked", changes.describe_legs(change.legs))]),
            *standing_blocks(change.account_id),
        ]


def _change(proposal: Proposal) -> CollateralChange:
    return CollateralChange.objects.get(pk=proposal.payload["change"])
