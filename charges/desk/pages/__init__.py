"""Blocks that the desk's staff pages share."""
