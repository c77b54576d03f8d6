"""Members, Affiliated Families, accounts, and sponsored and agent relationships."""
