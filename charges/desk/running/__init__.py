"""Doing a stored run, and doing it again when its input changes."""
