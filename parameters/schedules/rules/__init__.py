"""Each margin rule's schedule: its parameters, with their units, bounds and sources."""
