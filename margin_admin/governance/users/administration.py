"""Users, their roles and their API tokens."""

import datetime as dt

from allauth.account.models import EmailAddress
from allauth.mfa.models import Authenticator
from allauth.socialaccount.models import SocialAccount
from axes.utils import reset
from django.apps import apps
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db.models import Q
from django.utils.crypto import salted_hmac
from knox.models import AuthToken

from margin_admin.clock import now
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import history, locked, record, require
from margin_admin.governance.models import Actor, Proposal, User, has_single_sign_on
from margin_admin.governance.roles import SYSTEM_ROLES, Power, Role
from margin_admin.governance.users import confirming, identity, passwords, signing_out
from margin_admin.governance.users.notifications import notify
from margin_admin.governance.users.token_prefix import prefix_of
from margin_admin.units import show

ROLE_CHANGE = "role"
LONGEST_TOKEN_DAYS = 730


@locked()
def add(by: Actor, name: str, email: str = "") -> User:
    """Adds a user with no role and no password, who can do nothing yet."""
    require(by, Power.ADMINISTER)
    if User.objects.filter(username__iexact=name).exists():
        raise Refusal(f"There is already a user called {name}.")
    user = User(username=name, email=email.lower())
    user.set_unusable_password()
    _validate(user)
    identity.check_name(name)
    identity.check_is_free(user.email, user)
    user.save()
    if email:
        confirming.note_chosen_by(by, user)
    record(by, "user.added", user, after={"email": email})
    return user


@locked()
def set_password(by: Actor, user: User, password: str) -> None:
    """Sets a user's password. On the pages, an administrator may set only a first one for somebody else."""
    require(by, Power.ADMINISTER)
    user.check_may_have_password()
    try:
        validate_password(password, user)
    except ValidationError as weak:
        raise Refusal(*weak.messages) from None
    if isinstance(by, User) and user.has_usable_password() and by.pk != user.pk:
        raise Forbidden(f"Only {user} can change that password. They can reset it from the sign-in page.")
    if not isinstance(by, User):
        confirming.confirm(by, user, "Its password was set from the command line.")
    confirming.note_chosen_by(by, user)
    user.set_password(password)
    user.save(update_fields=["password"])
    record(by, "user.password_set", user)


@locked()
def ask_for_role(
    by: Actor, user: User, role: str, member: str = "", email: str | None = None, reason: str = ""
) -> Proposal | None:
    """Changes a user's role, member and address; or, if a second administrator must agree, returns the request."""
    require(by, Power.ADMINISTER)
    user.refresh_from_db()
    access = {"role": role, "member": member.strip().upper(), "email": user.email if email is None else email.lower()}
    check_access(user, access)
    if isinstance(by, User) and _has_a_second(by):
        return approvals.propose(by, ROLE_CHANGE, _title(user, access), reason, {"user": user.pk, **access})
    if access["email"] not in ("", user.email):
        confirming.note_chosen_by(by, user)
    grant(by, user, access, reason)
    return None


def _title(user: User, access: dict[str, str]) -> str:
    role = Role(access["role"]).label.lower() if access["role"] else "a user with no role"
    if access["email"] == user.email:
        return f"Make {user} {role}"
    address = f"the address {access['email']}" if access["email"] else "no address"
    if (access["role"], access["member"]) == (user.role, user.member) and not user.is_superuser:
        return f"Give {user} {address}"
    return f"Make {user} {role}, with {address}"


def _has_a_second(by: User) -> bool:
    """Whether another administrator must agree. Only a confirmed one counts, or may act alone."""
    return _has_another_administrator(by) or not by.is_confirmed


def _has_another_administrator(user: User) -> bool:
    return User.holding(Power.ADMINISTER).exclude(pk=user.pk).filter(open_to=None).exists()


def access_of(user: User) -> dict[str, str]:
    """Returns a user's role, member and address."""
    return {"role": user.role, "member": user.member, "email": user.email}


def role_held_since(user: User) -> dt.datetime:
    """Returns when the user was given the role that it now has."""
    for event in history(user).filter(action="user.role_changed"):
        before, after = event.changes
        if before["role"] != after["role"]:
            return event.at
    return user.date_joined


def check_access(user: User, access: dict[str, str]) -> None:
    """Refuses a role, member and address that this user cannot be given."""
    if access["role"] not in ("", *Role.values):
        raise Refusal(f"There is no role {access['role']!r}. The roles are {', '.join(Role.values)}.")
    if (access["role"] == Role.MEMBER) != bool(access["member"]):
        raise Refusal("The member role needs a member's code, and no other role takes one.")
    direct = apps.get_model("members", "Member").objects.filter(pk=access["member"], kind="direct")
    if access["member"] and not direct.exists():
        raise Refusal(f"There is no direct member {access['member']}.")
    _validate(User(username=user.username, password="unchanged", email=access["email"]))
    if access["email"] != user.email:
        identity.check_is_free(access["email"], user)
    steps_down = user.can(Power.ADMINISTER) and access["role"] != Role.ADMINISTRATOR
    if steps_down and user.is_confirmed and not _has_another_administrator(user):
        raise Conflict(f"{user} is the only confirmed administrator. Add and confirm another first.")


def grant(by: Actor, user: User, access: dict[str, str], reason: str) -> None:
    """Gives a user this role, member and address at once, and tells them. One who is suspended stays so."""
    user.refresh_from_db()
    before = access_of(user)
    superuser = {"superuser": True} if user.is_superuser else {}
    record(by, "user.role_changed", user, reason, before | superuser, access)
    if user.email != access["email"]:  # allauth keeps its own copies, by which the former address could still get in
        EmailAddress.objects.filter(user=user).delete()
        SocialAccount.objects.filter(user=user).delete()
        if identity.others_at(user.email, user):
            confirming.start_afresh(by, user)
    # A system's token must not pass to another role, nor one that a password obtained become staff's.
    is_or_was_a_system = user.role != access["role"] and not {user.role, access["role"]}.isdisjoint(SYSTEM_ROLES)
    joins_single_sign_on = has_single_sign_on() and user.role == Role.MEMBER and access["role"] != Role.MEMBER
    if is_or_was_a_system or joins_single_sign_on:
        for token in AuthToken.objects.filter(user=user):
            revoke_token(by, token)
    user.role = access["role"]
    user.member = access["member"]
    user.email = access["email"]
    user.is_superuser = False  # a role replaces it; otherwise nobody could take a superuser's powers away
    user.save()
    passwords.follow_role(by, user, before["role"])
    _tell_of_access(by, user, before)


def _tell_of_access(by: Actor, user: User, before: dict[str, str]) -> None:
    if _lacks_a_way_in(user) and not before["role"] and not user.last_login:
        passwords.invite(by, user)
        return
    changes = [
        f"{name.capitalize()}: {before[name] or 'none'} → {after or 'none'}"
        for name, after in access_of(user).items()
        if after != before[name]
    ]
    if _lacks_a_way_in(user):
        changes.append(passwords.next_step(user))
    notify(user, "Your access has changed", "\n".join([f"{by} has changed your access.", *changes]), before["email"])


def _lacks_a_way_in(user: User) -> bool:
    """Whether the user is a person who may sign in, and has no password to do it with."""
    return user.is_active and user.role not in ("", *SYSTEM_ROLES) and not user.has_usable_password()


@locked()
def suspend(by: Actor, user: User, reason: str) -> None:
    """Suspends a user at once. It ends their sessions and tokens, and pending requests by or about them."""
    require(by, Power.ADMINISTER)
    user.refresh_from_db()
    if not user.is_active:
        raise Conflict(f"{user} is already suspended.")
    if user.can(Power.ADMINISTER):
        raise Refusal("An administrator cannot be suspended, or one could become the only one. Change their role.")
    user.is_active = False
    user.save(update_fields=["is_active"])
    signing_out.end_sessions_and_tokens(user)
    about_access = Q(kind__in=[ROLE_CHANGE, confirming.USER, confirming.TOKEN], payload__user=user.pk)
    had_a_hand_in = Q(proposer=user) | Q(decisions__decider=user)  # it may have been someone with their password
    for request in Proposal.objects.filter(about_access | had_a_hand_in, status=Proposal.Status.PENDING).distinct():
        approvals.lapse(by, request, f"{user} has been suspended.")
    record(by, "user.suspended", user, reason, {"active": True}, {"active": False})
    notify(user, "Your access is suspended", f"{by} has suspended your access and revoked your API tokens.")


@locked()
def ask_to_reinstate(by: Actor, user: User, reason: str) -> Proposal | None:
    """Ends a suspension; or, if a second administrator must agree, returns the request."""
    require(by, Power.ADMINISTER)
    user.refresh_from_db()
    check_is_suspended(user)
    if isinstance(by, User) and _has_a_second(by):
        payload = {"user": user.pk, "reinstates": True, **access_of(user)}
        return approvals.propose(by, ROLE_CHANGE, f"Reinstate {user}", reason, payload)
    reinstate(by, user, reason)
    return None


def check_is_suspended(user: User) -> None:
    """Refuses to reinstate a user who is not suspended."""
    if user.is_active:
        raise Conflict(f"{user} is not suspended.")


def reinstate(by: Actor, user: User, reason: str) -> None:
    """Lets a suspended user sign in again, with the role that they have."""
    signing_out.end_sessions_and_tokens(user)  # a suspension under an earlier release left its sessions
    user.is_active = True
    user.save(update_fields=["is_active"])
    record(by, "user.reinstated", user, reason, {"active": False}, {"active": True})
    lines = [f"{by} has ended your suspension."]
    if _lacks_a_way_in(user):
        lines.append(passwords.next_step(user))
    notify(user, "Your access is reinstated", "\n".join(lines))


def counted_as(name: str) -> str:
    """Returns the key under which a name's failed sign-ins are counted. It is a hash: the name may be a password."""
    folded = name.strip().upper().lower()  # PostgreSQL matches in upper case, where ſ is S
    return salted_hmac("failed sign-ins", folded, algorithm="sha256").hexdigest()


@locked()
def unlock(by: Actor, user: User, forget_second_factor: bool, reason: str) -> None:
    """Forgets a user's failed sign-ins and, if asked, their second factor."""
    require(by, Power.ADMINISTER)
    reset(username=counted_as(user.username))
    if forget_second_factor:
        Authenticator.objects.filter(user=user).delete()
        notify(user, "Your second factor has been removed", f"{by} has removed it. Enrol again when you next sign in.")
    record(by, "user.unlocked", user, reason, after={"second factor removed": forget_second_factor})


@locked()
def issue_token(by: Actor, user: User, days: int) -> str:
    """Returns a new API token. A person issues their own, an administrator a system's, and the command line any."""
    is_a_systems = user.role in SYSTEM_ROLES
    is_a_persons_own = by == user and not is_a_systems
    if not is_a_persons_own:
        require(by, Power.ADMINISTER)
    if isinstance(by, User) and not is_a_persons_own and not is_a_systems:
        raise Forbidden(f"Only {user} can issue their own token. They can do so under API tokens in their menu.")
    if not User.objects.get(pk=user.pk).is_active:
        raise Conflict(f"{user} is suspended. Reinstate them first.")
    if not 1 <= days <= LONGEST_TOKEN_DAYS:
        raise Refusal(f"A token lasts from 1 to {LONGEST_TOKEN_DAYS} days.")
    AuthToken.objects.filter(user=user, expiry__lt=now()).delete()
    stored, token = AuthToken.objects.create(user, dt.timedelta(days=days))
    begins = prefix_of(stored)
    record(by, "token.issued", user, after={"token": begins, "expires": stored.expiry})
    notify(
        user, "An API token has been issued", f"{by} has issued the token {begins}… It expires {show(stored.expiry)}."
    )
    if isinstance(by, User) and is_a_systems:
        confirming.ask_to_confirm_token(by, user, stored)
    return str(token)


@locked()
def revoke_token(by: Actor, token: AuthToken) -> None:
    """Deletes a token, and tells its user."""
    if by != token.user:
        require(by, Power.ADMINISTER)
    begins = prefix_of(token)
    record(by, "token.revoked", token.user, before={"token": begins})
    notify(token.user, "An API token has been revoked", f"{by} has revoked the token {begins}…")
    token.delete()


def _validate(user: User) -> None:
    try:
        user.clean_fields()
    except ValidationError as invalid:
        raise Refusal(*invalid.messages) from None
