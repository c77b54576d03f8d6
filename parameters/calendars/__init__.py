"""Business Days and early closes, with the staff's changes."""
