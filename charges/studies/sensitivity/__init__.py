"""The monthly sensitivity analysis of the margin models."""
