"""Trying out a request before it is decided, by the code that would apply it."""
