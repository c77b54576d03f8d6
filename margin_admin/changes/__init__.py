"""The feed of changes: typed events, each with the whole resource, for other systems to follow."""
