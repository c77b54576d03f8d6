"""The book in the database and the file store, and what a delivery changes in it."""
