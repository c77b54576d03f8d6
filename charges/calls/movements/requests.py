"""The two kinds of request about movements: for one, and for its cancellation."""

from charges.calls.collateral.trial import Trial
from charges.calls.models import Movement
from charges.calls.movements import asked, progress, service
from charges.calls.movements.legs import describe_legs, outgoing
from charges.calls.pages.collateral_account import tested_blocks
from charges.calls.pages.ledger import standing_blocks
from charges.calls.pages.member_context import member_blocks
from margin_admin.errors import Conflict
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import WARN, Block, Facts, Link, Note
from margin_admin.pages.links import link, staff_url
from margin_admin.units import show


class MovementRequest(Kind):
    key = asked.MOVEMENT
    label = "Deposit, return or substitution"
    also_asked_with = (Power.VIEW_OWN,)

    def check(self, proposal: Proposal) -> None:
        service.check(proposal)

    def needs_senior(self, proposal: Proposal) -> bool:
        return service.needs_senior(proposal)

    def apply(self, proposal: Proposal, by: User) -> None:
        service.approve(by, proposal)

    def dropped(self, proposal: Proposal) -> None:
        service.tell_outcome(proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        movement = asked.asked_in(proposal)
        rows: list[tuple[str, object]] = [
            ("Account", Link(movement.account, staff_url("collateral", account=movement.account))),
            ("Asked", describe_legs(movement.legs)),
        ]
        if approved := Movement.objects.filter(proposal=proposal).first():
            rows.append(("Movement", link(approved)))
        found: list[Block] = [Facts("The request", rows)]
        if proposal.status == Proposal.Status.PENDING:
            found += _to_decide_on(proposal)
        if proposal.kind != asked.FORMERLY_OF_EXCESS:
            found.append(Note(["The member sees this request, and the reason if you reject it."]))
        return found

    def outcome_for_its_proposer(self, proposal: Proposal) -> tuple[str, str]:
        if service.is_a_members(proposal):
            return asked.rejection_reason(proposal), service.portal_page_of(proposal)
        return super().outcome_for_its_proposer(proposal)


def _to_decide_on(proposal: Proposal) -> list[Block]:
    movement = asked.asked_in(proposal)
    if left_at := progress.left_at(proposal):
        lines = [
            f"The balance of {show(left_at)} shows a fall that equals it.",
            "Approving it records that fall as this movement, and sets nothing aside. Do not pay it again.",
        ]
        return [Note(lines, WARN, "This has left already"), *standing_blocks(movement.account)]
    found = tested_blocks(Trial.of(movement.account, movement.legs))
    if outgoing(movement.legs):
        found += member_blocks(movement.account)
    return found


class MovementCancellation(Kind):
    key = asked.CANCELLATION
    label = "Cancellation of a movement"

    def check(self, proposal: Proposal) -> None:
        if bar := service.bar_to_cancelling(asked.to_be_cancelled(proposal)):
            raise Conflict(bar)

    def apply(self, proposal: Proposal, by: User) -> None:
        service.cancel(by, asked.to_be_cancelled(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        movement = asked.to_be_cancelled(proposal)
        rows = [("Movement", link(movement)), ("Asked", describe_legs(movement.legs))]
        return [Facts("To be cancelled", rows), *standing_blocks(movement.account_id)]


# The same two, under the keys with which release 0.2.0 stored them.


class FormerlyByAMember(MovementRequest):
    key = asked.FORMERLY_BY_A_MEMBER
    label = "Collateral (0.2.0)"


class FormerlyByTheStaff(MovementRequest):
    key = asked.FORMERLY_BY_THE_STAFF
    label = "Collateral, for a member (0.2.0)"


class FormerlyOfExcess(MovementRequest):
    key = asked.FORMERLY_OF_EXCESS
    label = "Return of excess (0.2.0)"


class FormerCancellationOfAChange(MovementCancellation):
    key = "collateral_cancellation"
    label = "Cancellation of a collateral change (0.2.0)"


class FormerCancellationOfAReturn(MovementCancellation):
    key = "excess_return_cancellation"
    label = "Cancellation of a return (0.2.0)"


MOVEMENT_KINDS = (
    MovementRequest,
    MovementCancellation,
    FormerlyByAMember,
    FormerlyByTheStaff,
    FormerlyOfExcess,
    FormerCancellationOfAChange,
    FormerCancellationOfAReturn,
)
