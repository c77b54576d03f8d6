"""The endpoints that ask for a change: to a schedule, an edition or a calendar; or for a notice."""
