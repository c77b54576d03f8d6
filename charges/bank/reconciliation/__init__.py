"""The bank's closing balance against the members' cash, day by day."""
