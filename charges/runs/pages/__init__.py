"""From a run to a member, an account, a portfolio and a component; for staff, and for the portal."""
