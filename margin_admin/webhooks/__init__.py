"""Webhooks: the feed of changes, signed and posted to the systems that asked for it."""
