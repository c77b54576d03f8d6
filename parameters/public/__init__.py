"""What anyone can read, with no sign-in: the published schedules and the Important Notices."""
