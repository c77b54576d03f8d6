"""Pages that staff and members share."""
