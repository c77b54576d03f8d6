from argparse import Namespace

from margin_admin.errors import Refusal
from margin_admin.governance import users
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE


def main(options: Namespace) -> None:
    if not (user := User.objects.filter(username__iexact=options.name).first()):
        raise Refusal(f"There is no user {options.name}. Add one with: margin-admin user {options.name} --role ROLE")
    print(users.issue_token(COMMAND_LINE, user, options.days))
