"""Stress tests as blocks, for the staff and for members."""
