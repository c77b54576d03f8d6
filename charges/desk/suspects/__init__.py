"""Suspect values in the store: tracking them, showing their effect, and settling them."""
