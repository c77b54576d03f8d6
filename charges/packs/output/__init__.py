"""A pack as files: its zip, its pages and its index."""
