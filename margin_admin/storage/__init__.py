"""The store: opening it, its immutable files, and writing many rows at once."""
