"""The endpoints for the audit trail and for requests."""
