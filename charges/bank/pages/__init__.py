"""Blocks about the bank that several pages share."""
