"""The staff's pages."""

from charges.calls.admin import calls, collateral, extensions, ledger, movers, staff_calls, waivers
