"""Impact studies: a span of days replayed under two sets of parameters, and compared."""
