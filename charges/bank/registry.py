"""The kinds of request, the endpoints and the hook for the bank's entries and the reconciliation."""

from charges.bank.api.reconciliation import Reconciliations
from charges.bank.reconciliation.accepting import BreakAcceptance
from margin_admin.api.router import add_endpoint

REQUESTS = (BreakAcceptance,)

add_endpoint("reconciliation", Reconciliations)
