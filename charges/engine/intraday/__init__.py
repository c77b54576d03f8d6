"""The charges of a check between cycles, and the thresholds that they must pass."""
