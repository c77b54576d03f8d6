"""Who may have a password.

With single sign-on set up, staff have none, so that closing someone's account at the provider stops them signing in.
Members' users keep theirs, and so does anyone whom the command line exempts.
"""

from django.conf import settings
from django.urls import reverse

from margin_admin.errors import Forbidden, Refusal
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Actor, User
from margin_admin.governance.roles import SYSTEM_ROLES, Power, Role
from margin_admin.governance.users.notifications import notify
from margin_admin.jobs.mail import outbox


@locked()
def set_exemption(by: Actor, user: User, is_exempt: bool) -> None:
    """Lets one of the staff have a password beside single sign-on, or takes that back with the password."""
    if isinstance(by, User):
        raise Forbidden("Only the command line can say who keeps a password.")
    if is_exempt and user.role in (Role.MEMBER, *SYSTEM_ROLES):
        raise Refusal(f"Only staff can be exempted, and {user} has the role {user.role}.")
    if is_exempt == user.is_exempt_from_sso:
        return
    _store_exemption(by, user, is_exempt)
    if is_exempt:
        notify(user, "You may use a password", f"{by} has let you use a password beside single sign-on.")
    elif not user.may_have_password:
        _remove(by, user)


def follow_role(by: Actor, user: User, former_role: str) -> None:
    """After a change of role: a member's password does not become staff's, and an exemption is only for staff."""
    if user.is_exempt_from_sso and user.role in (Role.MEMBER, *SYSTEM_ROLES):
        _store_exemption(by, user, False)
    if former_role == Role.MEMBER and not user.may_have_password:
        _remove(by, user)


def _store_exemption(by: Actor, user: User, is_exempt: bool) -> None:
    user.is_exempt_from_sso = is_exempt
    user.save(update_fields=["is_exempt_from_sso"])
    action = "user.password_allowed" if is_exempt else "user.password_disallowed"
    record(by, action, user, before={"exempt": not is_exempt}, after={"exempt": is_exempt})


def _remove(by: Actor, user: User) -> None:
    user.set_unusable_password()  # which also ends its sessions
    user.save(update_fields=["password"])
    record(by, "user.password_removed", user)
    notify(user, "You now use single sign-on", f"You no longer have a password. {next_step(user)}")


def invite(by: Actor, user: User) -> None:
    """Tells a new user how to get in. The letter holds no key, since staff can read the outbox."""
    site = f"Margin Admin at {settings.CLEARING_HOUSE_NAME}"
    lines = [f"{by} has given you access to {site}.", f"User name: {user}\nRole: {user.get_role_display()}"]
    lines.append(next_step(user))
    if user.may_have_password:
        lines.append(f"Enter {user.email} there, and you will be sent a link that works for an hour.")
    if not user.is_confirmed and user.can(Power.VOUCH):
        lines.append("You can approve nothing until a second person has confirmed your access.")
    notify(user, f"You are invited to {site}", "\n\n".join(lines))


def next_step(user: User) -> str:
    """Tells a user who has no password how to get in."""
    if user.may_have_password:
        return f"To choose a password, go to {outbox.link(reverse('account_reset_password'))}"
    return f"Use single sign-on, at {outbox.link(reverse('account_login'))}"
