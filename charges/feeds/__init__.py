"""Securities, deliveries and the book."""
