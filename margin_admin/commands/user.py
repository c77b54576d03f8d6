"""`user`: users and their roles from the command line."""

import secrets
import sys
from argparse import Namespace

from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE, Role
from margin_admin.governance.users import administration


def main(options: Namespace) -> None:
    """Adds a user, or changes one's role, address or password."""
    password = sys.stdin.readline().rstrip("\r\n") if options.password_stdin else None
    made_up = ""
    with locked():
        if not (user := User.objects.filter(username__iexact=options.name).first()):
            if not options.role:
                raise Refusal(f"A new user needs --role: {', '.join(Role.values)}.")
            user = administration.add(COMMAND_LINE, options.name)
            if password is None and options.role != Role.FEED:
                password = made_up = secrets.token_urlsafe(12)
        if options.role or options.email or options.member:
            if not options.role and (user.is_superuser or not user.is_active):
                raise Refusal(f"{user} is {'a superuser' if user.is_active else 'suspended'}. Give a --role too.")
            role = options.role or user.role
            member = options.member or (user.member if role == Role.MEMBER else "")
            administration.ask_for_role(COMMAND_LINE, user, role, member, options.email)
        if password is not None:
            administration.set_password(COMMAND_LINE, user, password)
    print(f"{user} has the role {user.role or 'of superuser'}." + (f" Password: {made_up}" if made_up else ""))
