"""Which rows of a book each run reads, and which runs a book calls for."""
