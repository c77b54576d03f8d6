"""The kinds of request, the endpoints and the hooks for the bank's entries and the reconciliation."""

from charges.bank import entries
from charges.bank.api.entries import BankEntries
from charges.bank.api.reconciliation import Reconciliations
from charges.bank.reconciliation.accepting import BreakAcceptance
from charges.bank.reconciliation.returns import bars_to_returns
from charges.bank.requests import EntryAssignment, EntryUndoing
from charges.calls.collateral.trial import OTHER_BARS
from charges.calls.movements.debits import movement_approved
from margin_admin.api.router import add_endpoint
from margin_admin.api.trail import AMOUNTS, Amounts

REQUESTS = (EntryAssignment, EntryUndoing, BreakAcceptance)

add_endpoint("bank-entries", BankEntries)
add_endpoint("reconciliation", Reconciliations)

movement_approved.connect(entries.retry_debits)
OTHER_BARS.append(bars_to_returns)
AMOUNTS.append(Amounts(["amount", "at_bank", "members_cash"]))
