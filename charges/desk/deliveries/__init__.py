"""Taking files into the store, and withdrawing them, with all that follows for runs and calls."""
