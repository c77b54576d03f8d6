"""Calls, ledgers and collateral as blocks, which the staff pages and the portal share."""
