"""The events of notices and schedules, in the feed of changes."""
