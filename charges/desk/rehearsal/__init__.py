"""What a request would do to requirements, calls and cash."""
