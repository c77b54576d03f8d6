"""`user`: users and their roles from the command line."""

import secrets
import sys
from argparse import Namespace

from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE, SYSTEM_ROLES, Role
from margin_admin.governance.users import administration, confirming, passwords


def main(options: Namespace) -> None:
    """Adds a user, or changes one's role, address, password or exemption from single sign-on."""
    password = sys.stdin.readline().rstrip("\r\n") if options.password_stdin else None
    made_up = ""
    with locked():
        user = User.objects.filter(username__iexact=options.name).first()
        is_new = user is None
        if user is None:
            if not options.role:
                raise Refusal(f"A new user needs --role: {', '.join(Role.values)}.")
            user = administration.add(COMMAND_LINE, options.name)
        if options.role or options.email or options.member:
            _change_access(user, options)
        if options.reinstate:
            administration.ask_to_reinstate(COMMAND_LINE, user, "Reinstated from the command line.")
        if options.confirm:
            confirming.check(user)
            confirming.confirm(COMMAND_LINE, user, "Confirmed from the command line.")
        if options.allow_password is not None:
            passwords.set_exemption(COMMAND_LINE, user, options.allow_password)
        if is_new and _needs_single_sign_on(user) and not user.email:
            raise Refusal("Staff use single sign-on, which finds them by address. Give --email, or --allow-password.")
        if password is None and (is_new or options.allow_password) and _lacks_a_password(user):
            password = made_up = secrets.token_urlsafe(12)
        if password is not None:
            administration.set_password(COMMAND_LINE, user, password)
    print(" ".join(_report(user, made_up)))


def _change_access(user: User, options: Namespace) -> None:
    if user.is_superuser and not options.role:
        raise Refusal(f"{user} is a superuser. Give a --role too.")
    role = options.role or user.role
    member = options.member or (user.member if role == Role.MEMBER else "")
    administration.ask_for_role(COMMAND_LINE, user, role, member, options.email)


def _needs_single_sign_on(user: User) -> bool:
    return user.role not in SYSTEM_ROLES and not user.may_have_password


def _lacks_a_password(user: User) -> bool:
    return user.role not in SYSTEM_ROLES and user.may_have_password and not user.has_usable_password()


def _report(user: User, made_up: str) -> list[str]:
    sentences = [f"{user} has the role {user.role or 'of superuser'}."]
    if not user.is_active:
        sentences.append("They are suspended, until you give --reinstate.")
    if user.is_exempt_from_sso:
        sentences.append("They are exempt from single sign-on.")
    if _needs_single_sign_on(user):
        sentences.append(
            f"They use single sign-on, as {user.email}." if user.email else "To sign in, they need --email."
        )
    if _lacks_a_password(user):
        sentences.append(f"They have no password. {passwords.next_step(user)}")
    if made_up:
        sentences.append(f"Password: {made_up}")
    return sentences
