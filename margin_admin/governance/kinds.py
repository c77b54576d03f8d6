"""What each kind of request supplies to the one approval mechanism."""

from typing import ClassVar

from margin_admin.governance.database.retry import PreparedWrite
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import GOOD, WARN, Badge, Block, Button, Facts, Link

KINDS: dict[str, "Kind"] = {}
PROPOSERS = (Power.ACT, Power.ADMINISTER)
DECIDERS = (Power.APPROVE, Power.ADMINISTER)


class Kind:
    """A kind of request. Defining a subclass registers it, and its app's `registry.REQUESTS` is what loads it."""

    key: ClassVar[str]
    label: ClassVar[str]
    asked_with: ClassVar[Power] = Power.ACT
    also_asked_with: ClassVar[tuple[Power, ...]] = ()
    decided_with: ClassVar[Power] = Power.APPROVE
    moves_money: ClassVar[bool] = True  # or margin. Every such request is rehearsed before it is decided

    def __init_subclass__(cls) -> None:
        KINDS[cls.key] = cls()

    def basis(self, proposal: Proposal) -> str:
        """The state that the request is about. It must be the same at approval as when it was drafted."""
        return ""

    def check(self, proposal: Proposal) -> None:
        """Refuses what cannot be carried out, and writes nothing. A pending request then lapses, unless for NotYet."""

    def needs_senior(self, proposal: Proposal) -> bool:
        """Whether it has grown to need a senior approver. Asked on submission, each rehearsal and each approval."""
        return False

    def is_slow(self, proposal: Proposal) -> bool:
        """Whether even to prepare it takes so long that its rehearsal must be a job."""
        return False

    def replaces(self, proposal: Proposal) -> list[str]:
        """A sentence for each thing that approval would replace, which no comparison of figures can show."""
        return []

    def rehearsed(self, proposal: Proposal, effects: Effects) -> None:
        """Takes note of a pending request's latest rehearsal, under the lock."""

    def prepare(self, proposal: Proposal, by: User) -> PreparedWrite[object] | None:
        """Does what is slow before an approval takes the lock. What it returns is written in place of `apply`."""
        return None

    def apply(self, proposal: Proposal, by: User) -> None:
        """Carries out the approved request, under the lock."""
        raise NotImplementedError

    def dropped(self, proposal: Proposal) -> None:
        """Tidies up after a request that was rejected or withdrawn, or has lapsed."""

    def describe(self, proposal: Proposal) -> list[Block]:
        """What the approver must see."""
        raise NotImplementedError

    def outcome_for_its_proposer(self, proposal: Proposal) -> tuple[str, str]:
        """What the email says beside the decision, and the page that it links to; with none, the request's own."""
        return proposal.closing_reason, ""

    def draft_buttons(self, proposal: Proposal) -> list[Button]:
        """The buttons with which its proposer works on a draft."""
        return []


def kinds_seen_by(user: User) -> list[str]:
    """The keys of the kinds whose requests this user may read. An administrator sees only those that it decides."""
    return [key for key, kind in KINDS.items() if user.can(Power.VIEW, kind.decided_with)]


def finding_blocks(proposal: Proposal) -> list[Block]:
    """What studies found about a request of any kind."""
    blocks: list[Block] = []
    for finding in proposal.findings.all():
        current = finding.studied == proposal.payload.get("values")
        state = Badge("These values", GOOD) if current else Badge("Values since edited", WARN)
        facts = [("Full results", Link("Open", finding.url)), ("Made with", state), *finding.facts]
        blocks.append(Facts(finding.title, facts))
    return blocks


def kind_of(proposal: Proposal) -> Kind:
    """The registered kind of this request."""
    return KINDS[proposal.kind]
