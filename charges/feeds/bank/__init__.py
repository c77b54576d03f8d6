"""The bank's own record: its files, and the entries that they show."""
