from margin_admin.governance import users
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import Block, Table


class RoleChange(Kind):
    key = users.ROLE_CHANGE
    label = "Change of role"
    asked_with = decided_with = Power.ADMINISTER

    def basis(self, proposal: Proposal) -> str:
        return "\n".join(users.access_of(_user(proposal)).values())

    def apply(self, proposal: Proposal, by: User) -> None:
        user = _user(proposal)
        users.grant(by, user, {name: proposal.payload[name] for name in users.access_of(user)}, proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        before = zip(users.access_of(_user(proposal)), proposal.basis.split("\n"), strict=True)
        rows = [(name.capitalize(), was or None, proposal.payload[name] or None) for name, was in before]
        return [Table(f"Access of {_user(proposal)}", ["Field", "Before", "After"], rows)]


def _user(proposal: Proposal) -> User:
    return User.objects.get(pk=proposal.payload["user"])
