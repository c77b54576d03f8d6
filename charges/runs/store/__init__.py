"""What is kept of a run: its results, and all that is needed to compute it again."""
