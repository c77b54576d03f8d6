"""The conventions that every endpoint of the REST API follows."""
