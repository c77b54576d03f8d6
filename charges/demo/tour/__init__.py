"""A guided tour of one bad day, in the demo alone."""
