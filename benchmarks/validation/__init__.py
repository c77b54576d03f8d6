"""The margin models against real history. docs/validation.md has the method and the results."""
