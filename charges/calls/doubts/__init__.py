"""Only money that is not in doubt counts: what suspect balances, and suspect prices of collateral, count for."""
