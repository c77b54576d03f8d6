"""Bringing a store to this release, whole or not at all, and keeping every other release out of it."""
