"""A second implementation of the margin rules: plain loops, sharing only the holiday calendar with the engine."""
