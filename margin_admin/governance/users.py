"""Users, their roles and their API tokens."""

import datetime as dt

from allauth.account.models import EmailAddress
from allauth.mfa.models import Authenticator
from allauth.socialaccount.models import SocialAccount
from axes.utils import reset
from django.apps import apps
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from knox.models import AuthToken

from margin_admin.errors import Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.roles import Power, Role

ROLE_CHANGE = "role"
LONGEST_TOKEN_DAYS = 730


@locked()
def add(by: Actor, name: str, email: str = "") -> User:
    """A user with no role and no password, who can do nothing yet."""
    require(by, Power.ADMINISTER)
    if User.objects.filter(username__iexact=name).exists():
        raise Refusal(f"There is already a user called {name}.")
    user = User(username=name, email=email.lower())
    user.set_unusable_password()
    _validate(user)
    user.save()
    record(by, "user.added", user, after={"email": email})
    return user


@locked()
def set_password(by: Actor, user: User, password: str) -> None:
    require(by, Power.ADMINISTER)
    try:
        validate_password(password, user)
    except ValidationError as weak:
        raise Refusal(*weak.messages) from None
    user.set_password(password)
    user.save(update_fields=["password"])
    record(by, "user.password_set", user)


@locked()
def ask_for_role(
    by: Actor, user: User, role: str, member: str = "", email: str | None = None, reason: str = ""
) -> Proposal | None:
    """Needs a second administrator, once there is one. An address counts too, since password resets go to it."""
    require(by, Power.ADMINISTER)
    access = {"role": role, "member": member.strip().upper(), "email": user.email if email is None else email.lower()}
    check_access(user, access)
    if isinstance(by, User) and User.holding(Power.ADMINISTER).exclude(pk=by.pk).exists():
        title = f"Make {user} {Role(role).label.lower() if role else 'a user with no role'}"
        return approvals.propose(by, ROLE_CHANGE, title, reason, {"user": user.pk, **access})
    grant(by, user, access, reason)
    return None


def access_of(user: User) -> dict[str, str]:
    return {"role": user.role, "member": user.member, "email": user.email}


def check_access(user: User, access: dict[str, str]) -> None:
    if access["role"] not in ("", *Role.values):
        raise Refusal(f"There is no role {access['role']!r}. The roles are {', '.join(Role.values)}.")
    if (access["role"] == Role.MEMBER) != bool(access["member"]):
        raise Refusal("The member role needs a member's code, and no other role takes one.")
    direct = apps.get_model("members", "Member").objects.filter(pk=access["member"], kind="direct")
    if access["member"] and not direct.exists():
        raise Refusal(f"There is no direct member {access['member']}.")
    _validate(User(username=user.username, password="unchanged", email=access["email"]))


def grant(by: Actor, user: User, access: dict[str, str], reason: str) -> None:
    user.refresh_from_db()
    record(by, "user.role_changed", user, reason, access_of(user), access)
    if user.email != access["email"]:  # allauth keeps its own copies, by which the former address could still get in
        EmailAddress.objects.filter(user=user).delete()
        SocialAccount.objects.filter(user=user).delete()
    user.role, user.member, user.email, user.is_active = access["role"], access["member"], access["email"], True
    user.is_superuser = False  # a role replaces it; otherwise nobody could take a superuser's powers away
    user.save()


@locked()
def suspend(by: Actor, user: User, reason: str) -> None:
    """Immediate. Giving the user a role again brings them back."""
    require(by, Power.ADMINISTER)
    if user.can(Power.ADMINISTER):
        raise Refusal("An administrator cannot be suspended, or one could become the only one. Change their role.")
    User.objects.filter(pk=user.pk).update(is_active=False)
    AuthToken.objects.filter(user=user).delete()
    record(by, "user.suspended", user, reason, {"active": True}, {"active": False})


def counted_as(name: str) -> str:
    """The name under which failed sign-ins are counted. PostgreSQL matches in upper case, where ſ is S."""
    return name.strip().upper().lower()


@locked()
def unlock(by: Actor, user: User, forget_second_factor: bool, reason: str) -> None:
    require(by, Power.ADMINISTER)
    reset(username=counted_as(user.username))
    if forget_second_factor:
        Authenticator.objects.filter(user=user).delete()
    record(by, "user.unlocked", user, reason, after={"second factor removed": forget_second_factor})


@locked()
def issue_token(by: Actor, user: User, days: int) -> str:
    require(by, Power.ADMINISTER)
    if not 1 <= days <= LONGEST_TOKEN_DAYS:
        raise Refusal(f"A token lasts from 1 to {LONGEST_TOKEN_DAYS} days.")
    stored, token = AuthToken.objects.create(user, dt.timedelta(days=days))
    record(by, "token.issued", user, after={"token": stored.token_key[:8], "expires": stored.expiry})
    return str(token)


@locked()
def revoke_token(by: Actor, token: AuthToken) -> None:
    require(by, Power.ADMINISTER)
    record(by, "token.revoked", token.user, before={"token": token.token_key[:8]})
    token.delete()


def _validate(user: User) -> None:
    try:
        user.clean_fields()
    except ValidationError as invalid:
        raise Refusal(*invalid.messages) from None
