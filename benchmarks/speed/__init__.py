"""`make bench`: each target as a ratio, measured side by side in one run."""
