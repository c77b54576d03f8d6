"""Pure functions over frames, one module a charge. Nothing here reads a clock, a database or a file."""
