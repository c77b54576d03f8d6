"""The feeds: reading and checking the files that come in, keeping their rows in the book, and finding suspects."""
