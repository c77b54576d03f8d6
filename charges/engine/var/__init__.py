"""The VaR Charge: market VaR in each division, and what is added to it."""
