"""The staff's pages."""

from charges.calls.admin import (
    calls,
    collateral,
    cycle_waivers,
    extensions,
    lateness,
    ledger,
    movements,
    movers,
    payments,
    staff_calls,
    waivers,
)
