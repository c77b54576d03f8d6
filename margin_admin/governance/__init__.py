"""Who may do what: roles, proposals and approvals, alerts, and the audit trail."""
