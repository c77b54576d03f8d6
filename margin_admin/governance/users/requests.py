"""The requests about users: a change of role, and the confirmation of a user or of a system's token."""

from margin_admin.governance.audit import record
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import WORKER, Power
from margin_admin.governance.users import administration, confirming, identity
from margin_admin.pages.blocks import WARN, Block, Facts, Note, Table


class RoleChange(Kind):
    key = administration.ROLE_CHANGE
    label = "Change of role"
    moves_money = False
    asked_with = decided_with = Power.ADMINISTER

    def basis(self, proposal: Proposal) -> str:
        return "\n".join(administration.access_of(_user(proposal)).values())

    def check(self, proposal: Proposal) -> None:
        if proposal.payload.get("reinstates"):
            administration.check_is_suspended(_user(proposal))
        else:
            administration.check_access(_user(proposal), _access(proposal))

    def apply(self, proposal: Proposal, by: User) -> None:
        user = _user(proposal)
        if proposal.payload.get("reinstates"):
            administration.reinstate(by, user, proposal.rationale)
            return
        administration.grant(by, user, _access(proposal), proposal.rationale)
        if user.email and not identity.others_at(user.email, user):  # two people have now seen its address
            confirming.confirm(by, user, proposal.rationale)

    def describe(self, proposal: Proposal) -> list[Block]:
        before = zip(administration.access_of(_user(proposal)), proposal.basis.split("\n"), strict=True)
        rows = [(name.capitalize(), was or None, proposal.payload[name] or None) for name, was in before]
        if proposal.payload.get("reinstates"):
            rows.append(("Status", "Suspended", "Active"))
        return [Table(f"Access of {_user(proposal)}", ["Field", "Before", "After"], rows)]


class UserConfirmation(Kind):
    key = confirming.USER
    label = "Confirmation of a user"
    moves_money = False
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
    label = "A system's token"
    moves_money = False
    asked_with = Power.ADMINISTER
    decided_with = Power.VOUCH

    def apply(self, proposal: Proposal, by: User) -> None:
        record(by, "token.confirmed", _user(proposal), after={"token": proposal.payload["token"]})

    def dropped(self, proposal: Proposal) -> None:
        if token := confirming.token_in(proposal):
            administration.revoke_token(WORKER, token)

    def describe(self, proposal: Proposal) -> list[Block]:
        return [Note(["Approve only if you know which system this token is for. Rejecting revokes it."], WARN)]


def _access(proposal: Proposal) -> dict[str, str]:
    return {name: proposal.payload[name] for name in ("role", "member", "email")}


def _user(proposal: Proposal) -> User:
    return User.objects.get(pk=proposal.payload["user"])
