"""The requests about users: a change of role, and the confirmation of a user or of a feed's token."""

from margin_admin.governance.audit import record
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import WORKER, Power
from margin_admin.governance.users import administration, confirming
from margin_admin.pages.blocks import WARN, Block, Facts, Note, Table


class RoleChange(Kind):
    key = administration.ROLE_CHANGE
    label = "Change of role"
    asked_with = decided_with = Power.ADMINISTER

    def basis(self, proposal: Proposal) -> str:
        return "\n".join(administration.access_of(_user(proposal)).values())

    def apply(self, proposal: Proposal, by: User) -> None:
        user = _user(proposal)
        access = {name: proposal.payload[name] for name in administration.access_of(user)}
        administration.grant(by, user, access, proposal.rationale)
        if user.email:  # two people have now seen its address
            confirming.confirm(by, user, proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        before = zip(administration.access_of(_user(proposal)), proposal.basis.split("\n"), strict=True)
        rows = [(name.capitalize(), was or None, proposal.payload[name] or None) for name, was in before]
        return [Table(f"Access of {_user(proposal)}", ["Field", "Before", "After"], rows)]


class UserConfirmation(Kind):
    key = confirming.USER
    label = "Confirmation of a user"
    asked_with = Power.ADMINISTER
    decided_with = Power.VOUCH

    def basis(self, proposal: Proposal) -> str:
        return "\n".join(administration.access_of(_user(proposal)).values())

    def check(self, proposal: Proposal) -> None:
        confirming.check(_user(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        confirming.confirm(by, _user(proposal), proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        user = _user(proposal)
        use = "to set a new password" if user.may_have_password else "for single sign-on"
        note = f"Approve only if you know that this email address is theirs. They will use it {use}."
        return [Note([note], WARN), Facts(str(user), [("Role", user.get_role_display()), ("Email", user.email)])]


class TokenConfirmation(Kind):
    key = confirming.TOKEN
    label = "A feed's token"
    asked_with = Power.ADMINISTER
    decided_with = Power.VOUCH

    def apply(self, proposal: Proposal, by: User) -> None:
        record(by, "token.confirmed", _user(proposal), after={"token": proposal.payload["token"]})

    def dropped(self, proposal: Proposal) -> None:
        if token := confirming.token_in(proposal):
            administration.revoke_token(WORKER, token)

    def describe(self, proposal: Proposal) -> list[Block]:
        return [Note(["Approve only if you know which system this token is for. Rejecting revokes it."], WARN)]


def _user(proposal: Proposal) -> User:
    return User.objects.get(pk=proposal.payload["user"])
