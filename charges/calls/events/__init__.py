"""The events of calls, and of the money that meets them, in the feed of changes."""
