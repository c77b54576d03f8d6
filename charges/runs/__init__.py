"""Cycles and checks, their results and their workings."""
