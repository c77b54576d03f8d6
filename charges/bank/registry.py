"""The kinds of request, the endpoint and the hook for the bank's entries."""
