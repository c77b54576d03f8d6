"""`token`: an API token from the command line."""

from argparse import Namespace

from margin_admin.errors import Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration


def main(options: Namespace) -> None:
    """Issues a token for a user, and prints it."""
    if not (user := User.objects.filter(username__iexact=options.name).first()):
        raise Refusal(f"There is no user {options.name}. Add one with: margin-admin user {options.name} --role ROLE")
    print(administration.issue_token(COMMAND_LINE, user, options.days))
