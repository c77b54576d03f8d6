"""The endpoints for members, accounts and relationships."""

from margin_admin.api.router import add_endpoint
from margin_admin.api.trail import AMOUNTS, Amounts
from members.api import Accounts, Members, Relationships

add_endpoint("members", Members)
add_endpoint("accounts", Accounts)
add_endpoint("relationships", Relationships)

AMOUNTS.append(Amounts(["capital"]))
