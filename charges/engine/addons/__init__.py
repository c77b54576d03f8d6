"""The charges that a cycle adds to the VaR Charge."""
