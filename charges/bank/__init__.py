"""The bank as witness: its entries, what each was for, and its statements against the members' cash."""
