"""What trades or market moves would do to the margin of a portfolio."""
