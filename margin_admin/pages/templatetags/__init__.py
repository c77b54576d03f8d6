"""Our own template filters."""
