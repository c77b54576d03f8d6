"""The endpoints for the bank's entries and the reconciliation."""
