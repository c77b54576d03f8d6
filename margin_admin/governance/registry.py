"""The kinds of request about users, and the audit trail's endpoint."""

from margin_admin.api.router import add_endpoint
from margin_admin.governance.api import Events
from margin_admin.governance.users.requests import RoleChange, TokenConfirmation, UserConfirmation

REQUESTS = (RoleChange, UserConfirmation, TokenConfirmation)

add_endpoint("events", Events)
