"""The endpoints for calls, waivers, ledgers and collateral."""
