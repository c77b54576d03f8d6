"""The staff's pages."""

from charges.calls.admin import (
    calls,
    collateral,
    extensions,
    lateness,
    ledger,
    movements,
    movers,
    payments,
    staff_calls,
    waivers,
)
