"""`webhook`: adds an endpoint from the command line, rotates its secret or removes it."""

from argparse import Namespace

from margin_admin.errors import Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.webhooks import addresses, endpoints, standing
from margin_admin.webhooks.models import Endpoint


def main(options: Namespace) -> None:
    """Does what the options ask. A new secret is all that it prints."""
    if not (user := User.objects.filter(username__iexact=options.user).first()):
        raise Refusal(f"There is no user {options.user}. Add one with: margin-admin user {options.user} --role ROLE")
    if options.remove:
        endpoints.remove(COMMAND_LINE, _found(user, options.url))
    elif options.rotate:
        print(endpoints.rotate(COMMAND_LINE, _found(user, options.url)))
    else:
        _, secret = endpoints.add(COMMAND_LINE, user, options.url)
        print(secret)


def _found(user: User, address: str) -> Endpoint:
    own = standing.active().filter(user=user)
    if endpoint := own.filter(url=str(addresses.parsed(address))).first():
        return endpoint
    urls = ", ".join(own.values_list("url", flat=True))
    raise Refusal(f"{user} has no webhook at that URL, only at {urls}" if urls else f"{user} has no webhook.")
