"""No administrator can act as two people.

A user whose password or address one administrator chose alone is *unconfirmed*: it can work and ask, but never
decide. Likewise a system's token from the pages is held back until a second person has confirmed it.
"""

from django.apps import apps
from django.db.models import Q
from knox.models import AuthToken

from margin_admin.errors import Conflict, Forbidden
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import Role
from margin_admin.governance.users import identity, passwords, signing_out
from margin_admin.governance.users.notifications import notify
from margin_admin.governance.users.token_prefix import prefix_of

USER, TOKEN = "user_confirmation", "token_confirmation"


def note_chosen_by(by: Actor, user: User) -> None:
    """Notes that `by` could sign in as this user. The command line is trusted: it has the database too."""
    if isinstance(by, User) and by.pk != user.pk:
        user.open_to.add(by, *by.open_to.exclude(pk=user.pk))


@locked()
def ask_to_confirm(by: User, user: User, reason: str) -> Proposal:
    """Makes a request that a second person confirm a user."""
    title = f"Confirm {user}, whose address is {user.email}"
    return approvals.propose(by, USER, title, reason, {"user": user.pk})


def check(user: User) -> None:
    """Raises Conflict unless the user can be confirmed."""
    if user.is_confirmed:
        raise Conflict(f"{user} is already confirmed.")
    if not user.is_active:
        raise Conflict(f"{user} is suspended. Reinstate them first.")
    if not user.email:
        raise Conflict(f"{user} needs an email address first, since that is how they will get in again.")
    identity.check_is_free(user.email, user)


def confirm(by: Actor, user: User, reason: str) -> None:
    """Confirms a user, and ends every way in that someone else may know, but for the address."""
    if user.is_confirmed:
        return
    if isinstance(by, User) and identity.once_had(by, user.email):
        raise Forbidden(f"{user.email} used to be your own address, so someone else must confirm {user}.")
    signing_out.end_every_way_in(user)
    for request in user.proposals.filter(status=Proposal.Status.PENDING):
        approvals.lapse(by, request, f"It was made before {user} was confirmed. Make it again.")
    user.open_to.clear()
    record(by, "user.confirmed", user, reason)
    what = f"Any password and API tokens that you had no longer work. {passwords.next_step(user)}"
    notify(user, "Your access is confirmed", what)


def start_afresh(by: Actor, user: User) -> None:
    """Ends the ways in of a user who shared an address until now, and the requests that they had a hand in."""
    signing_out.end_every_way_in(user)
    pending = Proposal.objects.filter(status=Proposal.Status.PENDING)
    for request in pending.filter(Q(proposer=user) | Q(decisions__decider=user)).distinct():
        approvals.lapse(by, request, f"{user} acted on it while sharing an address with another user. Make it again.")
    record(by, "user.password_removed", user, "Its address was shared with another user.")


def ask_to_confirm_token(by: User, user: User, token: AuthToken) -> Proposal:
    """Makes a request that a second person confirm a system's token."""
    prefix = prefix_of(token)
    title = f"Let the token {prefix} of {user} deliver without approval"
    reason = f"{by} issued this token and has seen it. What it delivers changes margin without approval."
    if user.role == Role.TREASURY:
        title = f"Let the token {prefix} of {user} read ledgers and report money without approval"
        reason = f"{by} issued this token and has seen it. What it reports pays calls without approval."
    return approvals.propose(by, TOKEN, title, reason, {"user": user.pk, "token": prefix})


def token_in(proposal: Proposal) -> AuthToken | None:
    """Returns the token that a request is about, if it still exists."""
    own = AuthToken.objects.filter(user=proposal.payload["user"])
    return own.filter(token_key__startswith=proposal.payload["token"]).first()


def is_in_force(token: AuthToken) -> bool:
    """Whether a system's token is confirmed. Until the first run it need not be, so one person can set a desk up."""
    pending = Proposal.objects.filter(status=Proposal.Status.PENDING, kind=TOKEN, payload__user=token.user_id)
    if not any(request.payload["token"] == prefix_of(token) for request in pending):
        return True
    return not apps.get_model("runs", "Run").objects.exists()
