"""The staff's pages."""

from charges.calls.admin import calls, collateral, extensions, ledger, movements, movers, payments, staff_calls, waivers
