"""Stored margin against the losses that followed."""
